// Package ledger is a full node's blocks, coins and mempool: the one adapter
// around btcd.
//
// btcd's database flushes rarely, so it is treated as a cache. Every block is
// first committed to the node's own store, and replayed into btcd at start.
package ledger

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/database"
	_ "github.com/btcsuite/btcd/database/ffldb" // registers the driver
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/chain"
	"github.com/spar-node/spar/internal/chain/store"
)

const (
	utxoCacheBytes = 64 << 20
	cachedSigs     = 100_000
)

// A Ledger is safe for concurrent use.
type Ledger struct {
	db     *store.DB
	index  *chain.Index
	params *chaincfg.Params
	clock  blockchain.MedianTimeSource
	sigs   *txscript.SigCache

	// mu serialises all use of btcd's chain. btcd drops its own lock in the middle
	// of a reorganisation, where a second caller would corrupt the UTXO set.
	mu        sync.Mutex
	btcdDB    database.DB
	btcd      *blockchain.BlockChain
	pool      *pool
	journaled uint64
}

// Open opens the ledger in a data directory and brings btcd up to date with it.
func Open(dir string, db *store.DB, index *chain.Index) (*Ledger, error) {
	l := &Ledger{
		db: db, index: index, params: index.Network().Bitcoin(),
		clock: blockchain.NewMedianTime(), sigs: txscript.NewSigCache(cachedSigs),
	}
	path := filepath.Join(dir, "chainstate")
	open := database.Open
	if _, err := os.Stat(path); err != nil {
		open = database.Create
	}
	var err error
	if l.btcdDB, err = open("ffldb", path, l.params.Net); err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	l.btcd, err = blockchain.New(&blockchain.Config{
		DB: l.btcdDB, ChainParams: l.params, TimeSource: l.clock, SigCache: l.sigs, UtxoCacheMaxSize: utxoCacheBytes,
	})
	if err == nil {
		l.pool = newPool(l)
		err = l.replay()
	}
	if err == nil {
		err = l.pool.load(db)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", path, err), l.btcdDB.Close())
	}
	return l, nil
}

// Close saves the mempool and flushes btcd.
func (l *Ledger) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return errors.Join(l.pool.save(l.db), l.btcd.FlushUtxoCache(blockchain.FlushRequired), l.btcdDB.Close())
}

// Unspent returns an unspent output of the accepted chain, or nil.
func (l *Ledger) Unspent(point wire.OutPoint) (*blockchain.UtxoEntry, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	entry, err := l.btcd.FetchUtxoEntry(point)
	if err != nil || entry == nil || entry.IsSpent() {
		return nil, err
	}
	return entry.Clone(), nil
}
