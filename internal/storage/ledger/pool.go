package ledger

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/storage/store"
)

// MaxMempoolBytes caps the mempool, counted in encoded bytes.
const MaxMempoolBytes = 32 << 20

var (
	errMempoolFull = errors.New("mempool full, and the fee rate is too low to displace anything")

	mempoolKey = []byte("mempool")
)

// A pool adds to btcd's mempool a size cap, persistence, and upkeep as the chain
// moves. The ledger's lock guards all changes.
type pool struct {
	*mempool.TxPool
	limit int
	bytes int // never below the true size; removals are counted only by trim
}

func newPool(l *Ledger) *pool {
	// The mempool adds to its hash cache and never removes. It fetches a view before
	// each transaction that it checks, which is the time to drop the one before.
	hashes, last := txscript.NewHashCache(0), new(chainhash.Hash)
	fetchView := func(tx *btcutil.Tx) (*blockchain.UtxoViewpoint, error) {
		hashes.PurgeSigHashes(last)
		last = tx.Hash()
		return l.btcd.FetchUtxoView(tx)
	}
	return &pool{limit: MaxMempoolBytes, TxPool: mempool.New(&mempool.Config{
		Policy: mempool.Policy{
			MaxTxVersion: 2, DisableRelayPriority: true, MinRelayTxFee: mempool.DefaultMinRelayTxFee,
			MaxOrphanTxs: 100, MaxOrphanTxSize: 100_000, MaxSigOpCostPerTx: blockchain.MaxBlockSigOpsCost / 5,
		},
		ChainParams:    l.params,
		FetchUtxoView:  fetchView,
		BestHeight:     func() int32 { return l.btcd.BestSnapshot().Height },
		MedianTimePast: func() time.Time { return l.btcd.BestSnapshot().MedianTime },
		CalcSequenceLock: func(tx *btcutil.Tx, view *blockchain.UtxoViewpoint) (*blockchain.SequenceLock, error) {
			return l.btcd.CalcSequenceLock(tx, view, true)
		},
		IsDeploymentActive: l.btcd.IsDeploymentActive,
		SigCache:           l.sigs,
		HashCache:          hashes,
	})}
}

// add returns the transactions that entered: tx and any orphans that waited for it.
func (p *pool) add(tx *btcutil.Tx, keepOrphan bool) ([]*btcutil.Tx, error) {
	entered, err := p.ProcessTransaction(tx, keepOrphan, true, 0)
	var txs []*btcutil.Tx
	for _, desc := range entered {
		txs = append(txs, desc.Tx)
		p.bytes += desc.Tx.MsgTx().SerializeSize()
	}
	if p.bytes > p.limit {
		p.trim()
		if len(txs) > 0 && !p.IsTransactionInPool(tx.Hash()) {
			return nil, errMempoolFull
		}
	}
	return txs, err
}

// trim keeps the best fee rates, and leaves a tenth free so that it runs rarely.
func (p *pool) trim() {
	descs := p.TxDescs()
	slices.SortFunc(descs, func(a, b *mempool.TxDesc) int {
		return cmp.Or(cmp.Compare(b.FeePerKB, a.FeePerKB), a.Added.Compare(b.Added))
	})
	p.bytes = 0
	for _, desc := range descs {
		if size := desc.Tx.MsgTx().SerializeSize(); p.bytes+size <= p.limit/10*9 {
			p.bytes += size
		} else {
			p.RemoveTransaction(desc.Tx, true)
		}
	}
}

// confirm removes what a new tip includes or conflicts with.
func (p *pool) confirm(block *btcutil.Block) {
	for _, tx := range block.Transactions()[1:] {
		p.RemoveTransaction(tx, false)
		p.RemoveDoubleSpends(tx)
		p.RemoveOrphan(tx)
		for _, desc := range p.ProcessOrphans(tx) {
			p.bytes += desc.Tx.MsgTx().SerializeSize()
		}
	}
}

// inOrder lists the pool by arrival, which puts parents before their children.
func (p *pool) inOrder() []*mempool.TxDesc {
	descs := p.TxDescs()
	slices.SortFunc(descs, func(a, b *mempool.TxDesc) int { return a.Added.Compare(b.Added) })
	return descs
}

func (p *pool) transactions() []*wire.MsgTx {
	var txs []*wire.MsgTx
	for _, desc := range p.inOrder() {
		txs = append(txs, desc.Tx.MsgTx())
	}
	return txs
}

// refill offers transactions again. Those that are no longer valid drop out.
func (p *pool) refill(txs []*wire.MsgTx) {
	for _, tx := range txs {
		_, _ = p.add(btcutil.NewTx(tx), true)
	}
}

func (p *pool) save(db *store.DB) error {
	return db.Put(store.Meta, mempoolKey, btcwire.AppendTxs(nil, p.transactions()))
}

func (p *pool) load(db *store.DB) error {
	data, err := db.Get(store.Meta, mempoolKey)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	txs, err := btcwire.ParseTxs(data)
	if err != nil {
		return db.Damaged(err)
	}
	p.refill(txs)
	return nil
}

// SubmitTx offers a transaction to the mempool, and returns those that entered.
func (l *Ledger) SubmitTx(tx *wire.MsgTx, keepOrphan bool) ([]*btcutil.Tx, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.pool.add(btcutil.NewTx(tx), keepOrphan)
}

// Mempool lists the mempool in order of arrival.
func (l *Ledger) Mempool() []*mempool.TxDesc { return l.pool.inOrder() }

// MempoolTx returns a transaction of the mempool, or nil.
func (l *Ledger) MempoolTx(txid chainhash.Hash) *btcutil.Tx {
	tx, _ := l.pool.FetchTransaction(&txid) // fails only if it is absent
	return tx
}

// MempoolSpends reports whether a transaction of the mempool spends an output.
func (l *Ledger) MempoolSpends(point wire.OutPoint) bool { return l.pool.CheckSpend(point) != nil }

// TestTx returns a transaction's fee and virtual size if the mempool would take it.
func (l *Ledger) TestTx(tx *wire.MsgTx) (fee, size int64, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	result, err := l.pool.CheckMempoolAcceptance(btcutil.NewTx(tx))
	if err != nil {
		return 0, 0, err
	}
	if len(result.MissingParents) > 0 {
		return 0, 0, errors.New("missing-inputs")
	}
	return int64(result.TxFee), result.TxSize, nil
}

// Fee returns what a transaction pays, if the chain or the mempool has all its inputs.
func (l *Ledger) Fee(tx *wire.MsgTx) (fee int64, known bool) {
	for _, in := range tx.TxIn {
		point := in.PreviousOutPoint
		if parent := l.MempoolTx(point.Hash); parent != nil && uint64(point.Index) < uint64(len(parent.MsgTx().TxOut)) {
			fee += parent.MsgTx().TxOut[point.Index].Value
		} else if coin, _ := l.Unspent(point); coin != nil {
			fee += coin.Amount()
		} else {
			return 0, false
		}
	}
	for _, out := range tx.TxOut {
		fee -= out.Value
	}
	return fee, true
}
