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
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/database"
	_ "github.com/btcsuite/btcd/database/ffldb" // registers the driver
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/btcsuite/btclog"
	lru "github.com/hashicorp/golang-lru/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/storage/store"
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

	orphans *lru.Cache[chainhash.Hash, *wire.MsgTx]

	// mu serialises all use of btcd's chain. btcd drops its own lock in the middle
	// of a reorganisation, where a second caller would corrupt the UTXO set.
	mu        sync.Mutex
	btcdDB    database.DB
	btcd      *blockchain.BlockChain
	pool      *pool
	journaled uint64
}

// reportDiskErrors lets btcd's database speak. On a full disk it says so and exits.
var reportDiskErrors = sync.OnceFunc(func() {
	log := btclog.NewBackend(os.Stderr).Logger("chainstate")
	log.SetLevel(btclog.LevelError)
	database.UseLogger(log)
})

// Open opens the ledger in a data directory and brings btcd up to date with it.
func Open(dir string, db *store.DB, index *chain.Index, log *zap.Logger) (*Ledger, error) {
	reportDiskErrors()
	l := &Ledger{
		db: db, index: index,
		clock: blockchain.NewMedianTime(), sigs: txscript.NewSigCache(cachedSigs),
	}
	l.orphans, _ = lru.New[chainhash.Hash, *wire.MsgTx](maxOrphans) // fails only for a size below 1
	path := filepath.Join(dir, "chainstate")
	err := l.openChainstate(path)
	if err != nil {
		log.Warn("rebuilding the chainstate from the stored blocks", zap.Error(err))
		if err = os.RemoveAll(path); err == nil {
			err = l.openChainstate(path)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	if err := l.pool.load(db); err != nil {
		return nil, errors.Join(err, l.btcdDB.Close())
	}
	return l, nil
}

// errUnsettled reports that btcd flushed in the middle of a block, and then crashed. It
// would call that block a duplicate and never connect it.
var errUnsettled = errors.New("btcd's chainstate does not agree with the stored blocks")

func (l *Ledger) openChainstate(path string) (err error) {
	open := database.Open
	if _, err := os.Stat(path); err != nil {
		open = database.Create
	}
	l.params = l.index.Network().Bitcoin()
	if l.btcdDB, err = open("ffldb", path, l.params.Net); err != nil {
		return err
	}
	l.btcd, err = blockchain.New(&blockchain.Config{
		DB: l.btcdDB, ChainParams: l.params, TimeSource: l.clock, SigCache: l.sigs, UtxoCacheMaxSize: utxoCacheBytes,
	})
	if err == nil {
		l.pool = newPool(l)
		err = l.replay()
	}
	if err == nil && l.btcd.BestSnapshot().Hash != l.index.Tip().Hash {
		err = errUnsettled
	}
	if err != nil {
		return errors.Join(err, l.btcdDB.Close())
	}
	return nil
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
