package ledger

import (
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	// Orphans only bridge gossip that is out of order. Larger ones are pulled later.
	maxOrphans     = 100
	maxOrphanBytes = 10_000

	// maxWalk bounds the steps in which btcd lists a replacement's ancestors, and the steps in
	// which it lists those that it evicts.
	maxWalk = 1 << 20
)

// SubmitTx offers a transaction to the mempool, and returns those that entered: it, and any
// orphans that waited for it. Whatever is dear to refuse is refused outside the ledger's lock.
func (l *Ledger) SubmitTx(tx *wire.MsgTx, keepOrphan bool) ([]*btcutil.Tx, error) {
	entered := []*btcutil.Tx{btcutil.NewTx(tx)}
	if ok, err := l.submit(entered[0], keepOrphan); !ok {
		return nil, err
	}
	for i := 0; i < len(entered); i++ {
		for _, child := range l.takeOrphans(*entered[i].Hash()) {
			if ok, _ := l.submit(child, true); ok {
				entered = append(entered, child)
			}
		}
	}
	return entered, nil
}

func (l *Ledger) submit(tx *btcutil.Tx, keepOrphan bool) (entered bool, err error) {
	if l.pool.IsTransactionInPool(tx.Hash()) {
		return false, refusal(wire.RejectDuplicate, fmt.Sprintf("already have transaction in mempool %v", tx.Hash()))
	}
	c, err := l.newCandidate(tx)
	if err != nil {
		return false, err
	}
	if c.orphan && keepOrphan {
		if tx.MsgTx().SerializeSize() <= maxOrphanBytes {
			l.orphans.Add(*tx.Hash(), tx.MsgTx())
		}
		return false, nil
	}
	if err := l.pool.boundReplacement(tx); err != nil {
		return false, err
	}
	if _, err := l.rehearse(c); err != nil {
		return false, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if err = l.pool.add(c, time.Now()); err == nil {
		l.pool.announce(tx.MsgTx())
	}
	return err == nil, err
}

func (l *Ledger) takeOrphans(parent chainhash.Hash) (children []*btcutil.Tx) {
	for _, txid := range l.orphans.Keys() {
		tx, ok := l.orphans.Peek(txid)
		if ok && slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return in.PreviousOutPoint.Hash == parent }) && l.orphans.Remove(txid) {
			children = append(children, btcutil.NewTx(tx))
		}
	}
	return children
}

// rehearse offers a candidate to an empty mempool that knows its coins. That runs all of
// btcd's checks but those of conflicts, scripts included, and caches the signatures.
func (l *Ledger) rehearse(c *candidate) (fee int64, err error) {
	if err := c.checkStandard(); err != nil {
		return 0, err
	}
	cfg := l.mempoolConfig()
	cfg.FetchUtxoView = func(*btcutil.Tx) (*blockchain.UtxoViewpoint, error) { return c.wholeView(), nil }
	isActive, sequenceLock := cfg.IsDeploymentActive, cfg.CalcSequenceLock
	cfg.IsDeploymentActive = func(id uint32) (bool, error) {
		l.mu.Lock()
		defer l.mu.Unlock()
		return isActive(id)
	}
	cfg.CalcSequenceLock = func(tx *btcutil.Tx, view *blockchain.UtxoViewpoint) (*blockchain.SequenceLock, error) {
		l.mu.Lock()
		defer l.mu.Unlock()
		// After a reorganisation btcd would look for the coins' blocks above its tip.
		if !l.index.Tip().Contains(c.tip) {
			return &blockchain.SequenceLock{Seconds: -1, BlockHeight: -1}, nil
		}
		return sequenceLock(tx, view)
	}
	entered, err := mempool.New(cfg).ProcessTransaction(c.Tx, false, true, 0)
	if err != nil {
		return 0, err
	}
	if entered[0].FeePerKB <= l.pool.floor.Load() {
		return 0, errMempoolFull
	}
	return entered[0].Fee, nil
}

// boundReplacement refuses a conflicting transaction that btcd would take long to judge. Its
// walks of ancestors and descendants are quadratic, and come before its own limit.
func (p *pool) boundReplacement(tx *btcutil.Tx) error {
	var evicted family
	conflicts, outputs := 0, 0
	for _, in := range tx.MsgTx().TxIn {
		if spender := p.CheckSpend(in.PreviousOutPoint); spender != nil {
			evicted.add(spender)
			conflicts++
		}
	}
	if len(evicted.members) == 0 || p.IsTransactionInPool(tx.Hash()) {
		return nil
	}
	// It looks among the ancestors of these for a signal.
	ancestors := family{}
	for _, member := range append(evicted.members, tx) {
		ancestors.add(member)
	}
	for i := 0; i < len(evicted.members); i++ {
		if len(evicted.members) > mempool.MaxReplacementEvictions {
			return refusal(wire.RejectNonstandard, fmt.Sprintf("%v: replacement transaction evicts more transactions than permitted: max is %d", tx.Hash(), mempool.MaxReplacementEvictions))
		}
		p.addChildren(&evicted, evicted.members[i])
		outputs += len(evicted.members[i].MsgTx().TxOut)
	}
	// It walks the descendants anew for each conflicting input.
	if count := len(evicted.members); conflicts*(outputs+count*count) > maxWalk {
		return refusal(wire.RejectNonstandard, fmt.Sprintf("%v: replacement transaction conflicts in too many inputs with too many outputs", tx.Hash()))
	}
	for i, links := 0, 0; i < len(ancestors.members); i++ {
		for _, in := range ancestors.members[i].MsgTx().TxIn {
			if parent, _ := p.FetchTransaction(&in.PreviousOutPoint.Hash); parent != nil { // it fails only if absent
				ancestors.add(parent)
				links++
			}
		}
		if links*len(ancestors.members) > maxWalk {
			return refusal(wire.RejectNonstandard, fmt.Sprintf("%v: replacement transaction has too many unconfirmed ancestors", tx.Hash()))
		}
	}
	return nil
}

// A family is a set of transactions in the order found.
type family struct {
	members []*btcutil.Tx
	has     map[chainhash.Hash]bool
}

func (f *family) add(tx *btcutil.Tx) {
	if f.has == nil {
		f.has = make(map[chainhash.Hash]bool)
	}
	if tx != nil && !f.has[*tx.Hash()] {
		f.has[*tx.Hash()], f.members = true, append(f.members, tx)
	}
}

// TestTx returns a transaction's fee and virtual size if the mempool would take it.
func (l *Ledger) TestTx(tx *wire.MsgTx) (fee, size int64, err error) {
	c, err := l.newCandidate(btcutil.NewTx(tx))
	if err != nil {
		return 0, 0, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	err = l.pool.show(c, func() error {
		result, err := l.pool.CheckMempoolAcceptance(c.Tx)
		if err != nil {
			return err
		} else if len(result.MissingParents) > 0 {
			return refusal(wire.RejectDuplicate, fmt.Sprintf("orphan transaction %v spends outputs that are unknown or spent", c.Hash()))
		}
		if fee, size = int64(result.TxFee), result.TxSize; fee*1000/size <= l.pool.floor.Load() {
			return errMempoolFull
		}
		return nil
	})
	return fee, size, err
}
