// Package ledger is a full node's blocks, coins and mempool: the one adapter
// around btcd.
//
// btcd's database flushes rarely, and takes a record that it cannot read for one that is not
// there. So it is treated as a cache. Every block is first committed to the node's own store,
// from which the cache is caught up at start, and rebuilt whenever it is in doubt.
package ledger

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/database"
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
	cachedOrigins  = 8
)

// A Ledger is safe for concurrent use.
type Ledger struct {
	// Encoded counts the bytes of the trees that Tree has made.
	Encoded atomic.Int64

	db     *store.DB
	index  *chain.Index
	params *chaincfg.Params
	sigs   *txscript.SigCache
	log    *zap.Logger

	orphans *lru.Cache[chainhash.Hash, *wire.MsgTx]
	origins *lru.Cache[originKey, *Origin]

	rebuilding atomic.Bool

	// mu serialises all use of btcd's chain. btcd drops its own lock in the middle
	// of a reorganisation, where a second caller would corrupt the UTXO set.
	mu        sync.Mutex
	btcd      *chainstate
	pool      *pool
	journaled uint64
	suspected time.Time // when the chainstate was last rebuilt on suspicion alone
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
		db: db, index: index, params: index.Network().Bitcoin(), sigs: txscript.NewSigCache(cachedSigs), log: log,
		btcd: &chainstate{path: filepath.Join(dir, "chainstate")},
	}
	if err := store.Unmounted(l.btcd.path); err != nil {
		return nil, db.FailAt(l.btcd.path, err)
	}
	l.orphans, _ = lru.New[chainhash.Hash, *wire.MsgTx](maxOrphans) // fails only for a size below 1
	l.origins, _ = lru.New[originKey, *Origin](cachedOrigins)
	l.pool = newPool(l)
	err := l.load()
	if err != nil {
		err = l.rebuild(err)
	}
	if err == nil {
		err = l.pool.load(db)
	}
	if err != nil {
		return nil, errors.Join(err, l.btcd.close())
	}
	return l, nil
}

// Close saves the mempool and flushes btcd.
func (l *Ledger) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	saved := l.pool.save(l.db)
	err := errors.Join(l.btcd.flush(), l.btcd.close())
	if err != nil && !diskFull(err) {
		l.log.Warn("the chainstate cannot be saved, and will be rebuilt at the next start", zap.String("path", l.btcd.path), zap.Error(err))
		err = l.btcd.remove()
	}
	return errors.Join(saved, err)
}

// An originKey is a transaction as one chain has it. Callers often ask for each of its outputs.
type originKey struct {
	tip  *chain.Entry
	txid chainhash.Hash
}

// Unspent returns an unspent output of the accepted chain, or nil. It reads the ledger's own
// index, which reports damage.
func (l *Ledger) Unspent(point wire.OutPoint) (*blockchain.UtxoEntry, error) {
	key := originKey{l.index.Tip(), point.Hash}
	cached, _ := l.origins.Get(key)
	origins := map[chainhash.Hash]*Origin{point.Hash: cached}
	coin, err := l.coin(key.tip, origins, point)
	l.origins.Add(key, origins[point.Hash])
	return coin, err
}
