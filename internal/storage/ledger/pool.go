package ledger

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	// MaxMempoolBytes caps the mempool, counted in encoded bytes. Each item of a witness beyond
	// the first few counts for what it takes decoded.
	MaxMempoolBytes = 32 << 20

	// mempoolExpiry is Bitcoin Core's, but counts only the time that the node runs.
	mempoolExpiry = 14 * 24 * time.Hour
)

var errMempoolFull = refusal(wire.RejectInsufficientFee, "mempool full, and the fee rate is too low to displace anything")

// A pool adds to btcd's mempool a size cap, expiry, and upkeep as the chain
// moves. The ledger's lock guards all changes.
type pool struct {
	*mempool.TxPool
	ledger *Ledger
	limit  int
	bytes  int          // never below the true size; removals are counted only by trim
	floor  atomic.Int64 // the best fee rate that has been dropped since the last block

	notes   map[chainhash.Hash]note // also of some that have left
	swept   time.Time
	entered int
	pending *candidate // the one that btcd is looking at
	onEntry []func(*btcutil.Tx)
}

// A note is what the pool knows of a transaction beside btcd.
type note struct {
	wtxid  chainhash.Hash
	since  time.Time // which a restart or a reorganisation does not renew
	bytes  int       // against the cap
	record int       // at least what it adds to a payload
	sigOps int
	order  int // of arrival, which a coarse clock does not tell
}

func newPool(l *Ledger) *pool {
	p := &pool{ledger: l, limit: MaxMempoolBytes, notes: map[chainhash.Hash]note{}}
	cfg := l.mempoolConfig()
	// btcd adds to its hash cache and never removes. It fetches a view before each
	// transaction that it checks, which is the time to drop the one before.
	last := new(chainhash.Hash)
	cfg.FetchUtxoView = func(tx *btcutil.Tx) (*blockchain.UtxoViewpoint, error) {
		cfg.HashCache.PurgeSigHashes(last)
		last = tx.Hash()
		return p.pending.view(), nil
	}
	p.TxPool = mempool.New(cfg)
	return p
}

// mempoolConfig lacks FetchUtxoView. Its functions need the ledger's lock.
func (l *Ledger) mempoolConfig() *mempool.Config {
	return &mempool.Config{
		Policy: mempool.Policy{
			AcceptNonStd:         true, // checkStandard comes first
			DisableRelayPriority: true, MinRelayTxFee: mempool.DefaultMinRelayTxFee,
			MaxSigOpCostPerTx: blockchain.MaxBlockSigOpsCost / 5,
		},
		ChainParams:    l.params,
		BestHeight:     func() int32 { return l.btcd.BestSnapshot().Height },
		MedianTimePast: func() time.Time { return l.btcd.BestSnapshot().MedianTime },
		CalcSequenceLock: func(tx *btcutil.Tx, view *blockchain.UtxoViewpoint) (*blockchain.SequenceLock, error) {
			return l.btcd.CalcSequenceLock(tx, view, true)
		},
		IsDeploymentActive: l.btcd.IsDeploymentActive,
		SigCache:           l.sigs,
		HashCache:          txscript.NewHashCache(0),
	}
}

// show lets btcd look at a candidate, whose coins it looks up again if the tip has moved.
func (p *pool) show(c *candidate, look func() error) (err error) {
	if c.tip != p.ledger.index.Tip() {
		if c, err = p.ledger.newCandidate(c.Tx); err != nil {
			return err
		}
	}
	if err := c.checkStandard(); err != nil {
		return err
	}
	if err := p.boundReplacement(c.Tx); err != nil {
		return err
	}
	p.pending = c
	defer func() { p.pending = nil }()
	return look()
}

func (p *pool) add(c *candidate, since time.Time) error {
	err := p.show(c, func() error {
		_, err := p.ProcessTransaction(c.Tx, false, true, 0)
		return err
	})
	if err != nil {
		return err
	}
	p.entered++
	c.since, c.order, c.wtxid = since, p.entered, c.MsgTx().WitnessHash()
	p.notes[*c.Hash()], p.bytes = c.note, p.bytes+c.bytes
	if p.bytes > p.limit || time.Since(p.swept) > time.Hour {
		if p.trim(); !p.IsTransactionInPool(c.Hash()) {
			return errMempoolFull
		}
	}
	return nil
}

// trim drops what has expired. Of a full pool it drops the lowest fee rates, each with its
// descendants, and leaves a tenth free so that it runs rarely.
func (p *pool) trim() {
	full, descs := p.bytes > p.limit, p.TxDescs()
	notes := make(map[chainhash.Hash]note, len(descs))
	p.bytes = 0
	for _, desc := range descs {
		n := p.notes[*desc.Tx.Hash()]
		notes[*desc.Tx.Hash()], p.bytes = n, p.bytes+n.bytes
	}
	p.notes, p.swept = notes, time.Now()
	for _, desc := range descs {
		if n, held := notes[*desc.Tx.Hash()]; held && time.Since(n.since) > mempoolExpiry {
			p.drop(desc.Tx)
		}
	}
	if !full || p.bytes <= p.limit/20*19 {
		return
	}
	slices.SortFunc(descs, func(a, b *mempool.TxDesc) int {
		return cmp.Or(cmp.Compare(a.FeePerKB, b.FeePerKB), b.Added.Compare(a.Added))
	})
	for _, desc := range descs {
		if _, held := notes[*desc.Tx.Hash()]; held && p.bytes > p.limit/10*9 {
			p.drop(desc.Tx)
			p.floor.Store(max(p.floor.Load(), desc.FeePerKB))
		}
	}
}

// drop removes a transaction and its descendants, with their notes.
func (p *pool) drop(tx *btcutil.Tx) {
	var gone family
	gone.add(tx)
	for i := 0; i < len(gone.members); i++ {
		member := gone.members[i]
		p.addChildren(&gone, member)
		p.bytes -= p.notes[*member.Hash()].bytes
		delete(p.notes, *member.Hash())
	}
	p.RemoveTransaction(tx, true)
}

func (p *pool) addChildren(f *family, tx *btcutil.Tx) {
	for index := range tx.MsgTx().TxOut {
		f.add(p.CheckSpend(wire.OutPoint{Hash: *tx.Hash(), Index: uint32(index)}))
	}
}

// confirm removes what a new tip includes or conflicts with.
func (p *pool) confirm(block *btcutil.Block) {
	for _, tx := range block.Transactions()[1:] {
		p.RemoveTransaction(tx, false)
		p.RemoveDoubleSpends(tx)
	}
	if p.floor.Store(0); time.Since(p.swept) > time.Hour {
		p.trim()
	}
}

// inOrder lists the pool by time of arrival. It needs no lock.
func (p *pool) inOrder() []*mempool.TxDesc {
	descs := p.TxDescs()
	slices.SortFunc(descs, func(a, b *mempool.TxDesc) int { return a.Added.Compare(b.Added) })
	return descs
}

// transactions lists parents before their children.
func (p *pool) transactions() []*wire.MsgTx {
	descs := p.TxDescs()
	slices.SortFunc(descs, func(a, b *mempool.TxDesc) int { return p.notes[*a.Tx.Hash()].order - p.notes[*b.Tx.Hash()].order })
	var txs []*wire.MsgTx
	for _, desc := range descs {
		txs = append(txs, desc.Tx.MsgTx())
	}
	return txs
}

// refill offers transactions again, which keep the times in some notes. Those that are no
// longer valid drop out.
func (p *pool) refill(txs []*wire.MsgTx, notes map[chainhash.Hash]note) {
	for _, tx := range txs {
		c, err := p.ledger.newCandidate(btcutil.NewTx(tx))
		if err != nil {
			continue
		}
		if since := cmp.Or(notes[*c.Hash()].since, time.Now()); time.Since(since) <= mempoolExpiry {
			_ = p.add(c, since)
		}
	}
}

// Mempool lists the mempool in order of arrival.
func (l *Ledger) Mempool() []*mempool.TxDesc { return l.pool.inOrder() }

// OnEntry has a function called with each transaction that enters the mempool, or returns to it from
// a block. It runs under the ledger's lock, so it must not wait. Call it before the ledger is in use.
func (l *Ledger) OnEntry(hear func(*btcutil.Tx)) { l.pool.onEntry = append(l.pool.onEntry, hear) }

// announce tells of those of some transactions that are in the pool.
func (p *pool) announce(txs ...*wire.MsgTx) {
	for _, hear := range p.onEntry {
		for _, tx := range txs {
			if held, err := p.FetchTransaction(new(tx.TxHash())); err == nil {
				hear(held)
			}
		}
	}
}

// MempoolCount returns the number of transactions in the mempool.
func (l *Ledger) MempoolCount() int { return l.pool.Count() }

// MempoolByWtxid returns the transactions of the mempool, which the caller must not change.
func (l *Ledger) MempoolByWtxid() map[chainhash.Hash]*wire.MsgTx {
	l.mu.Lock()
	defer l.mu.Unlock()
	txs := make(map[chainhash.Hash]*wire.MsgTx)
	for _, desc := range l.pool.TxDescs() {
		txs[l.pool.notes[*desc.Tx.Hash()].wtxid] = desc.Tx.MsgTx()
	}
	return txs
}

// MempoolTx returns a transaction of the mempool, or nil.
func (l *Ledger) MempoolTx(txid chainhash.Hash) *btcutil.Tx {
	tx, _ := l.pool.FetchTransaction(&txid) // fails only if it is absent
	return tx
}

// MempoolSpends reports whether a transaction of the mempool spends an output.
func (l *Ledger) MempoolSpends(point wire.OutPoint) bool { return l.pool.CheckSpend(point) != nil }

// MempoolFloor returns the fee rate, in satoshis for 1,000 virtual bytes, that a transaction
// must beat because the mempool has been full since the last block; or 0.
func (l *Ledger) MempoolFloor() int64 { return l.pool.floor.Load() }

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

// MempoolSpender returns the transaction of the mempool that spends an output, or nil.
func (l *Ledger) MempoolSpender(point wire.OutPoint) *btcutil.Tx { return l.pool.CheckSpend(point) }

// MempoolRecordSizes returns what each transaction of the mempool would add to a payload.
func (l *Ledger) MempoolRecordSizes() map[chainhash.Hash]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	sizes := make(map[chainhash.Hash]int, len(l.pool.notes))
	for txid, n := range l.pool.notes {
		sizes[txid] = n.record
	}
	return sizes
}
