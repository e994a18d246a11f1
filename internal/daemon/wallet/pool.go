package wallet

import (
	"context"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"go.uber.org/zap"
)

// maxHearsay bounds the bytes of unverified transactions that a wallet keeps. A peer who knows
// an address can fill it, and so hide other payments until they are mined.
const maxHearsay = 1 << 20

// readPool takes in the unconfirmed transactions. What the wallet sent after its first sends may
// be missing from them.
func (w *Wallet) readPool(ctx context.Context, sends int) error {
	pool, verified, err := w.Chain.Unconfirmed(ctx)
	if err != nil {
		w.Log.Debug("the wallet keeps the unconfirmed transactions that it has", zap.Error(err))
		return ctx.Err()
	}
	// A block that has just taken transactions out of the pool must be read before they are missed.
	if err := w.scan(ctx); err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pool, w.verified = pool, verified
	listed, err := w.enterPool()
	if err != nil {
		return err
	}
	var changed []*record
	for r := range w.open {
		if r.listed = listed[r]; verified && r.offer.taken <= sends {
			r.offer.taken = 0
		}
		if verified && r.listed && (!r.kept || r.abandoned) {
			r.abandoned, changed = false, append(changed, r)
		} else if !r.listed && !r.kept {
			w.forget(r)
		}
	}
	if len(changed) == 0 {
		return nil
	}
	return w.write(changed...)
}

// enterPool goes over the pool until it finds no more, since a child may come before its parent.
func (w *Wallet) enterPool() (map[*record]bool, error) {
	listed, room := map[*record]bool{}, maxHearsay
	for rest, more := w.pool, true; more; {
		var others []*btcutil.Tx
		more = false
		for _, tx := range rest {
			r := w.txs[*tx.Hash()]
			if r == nil && !w.concerns(tx.MsgTx()) {
				others = append(others, tx)
				continue
			}
			if !w.verified && (r == nil || !r.kept) {
				if room -= tx.MsgTx().SerializeSize(); room < 0 || r == nil && blockchain.CheckTransactionSanity(tx) != nil {
					continue
				}
			}
			if r == nil {
				r, more = w.enter(tx.MsgTx(), *tx.Hash(), w.Index.Clock.Now().Unix()), true
			}
			listed[r] = true
		}
		if err := w.ring.fill(); err != nil {
			return nil, err
		}
		rest = others
	}
	// Anyone can name the wallet's coins in a transaction, and so hide them or feign change.
	for r := range listed {
		if !w.verified && !r.sent && !r.confirmed && !w.signed(r) {
			delete(listed, r)
		}
	}
	return listed, nil
}

// signed reports whether a transaction has the right to all the wallet's coins that it spends.
func (w *Wallet) signed(r *record) bool {
	var ours []int
	for i, in := range r.tx.TxIn {
		if w.ownerOf(in.PreviousOutPoint) != nil {
			ours = append(ours, i)
		}
	}
	if len(ours) == 0 {
		return !blockchain.IsCoinBaseTx(r.tx)
	}
	if r.checked != len(ours) {
		prevouts, _ := w.prevouts(r.tx, nil)
		hashes := txscript.NewTxSigHashes(r.tx, prevouts)
		r.checked, r.authentic = len(ours), true
		for _, i := range ours {
			r.authentic = r.authentic && verify(r.tx, i, prevouts, hashes) == nil
		}
	}
	return r.authentic
}

// prevouts finds what a transaction spends, in the book or else among others. It puts an empty
// output for each that it does not know, and lists those.
func (w *Wallet) prevouts(tx *wire.MsgTx, others map[wire.OutPoint]*wire.TxOut) (_ *txscript.MultiPrevOutFetcher, unknown map[int]bool) {
	prevouts, unknown := txscript.NewMultiPrevOutFetcher(nil), map[int]bool{}
	for i, in := range tx.TxIn {
		out := w.output(in.PreviousOutPoint)
		if out == nil {
			out = others[in.PreviousOutPoint]
		}
		if out == nil {
			out, unknown[i] = new(wire.TxOut), true
		}
		prevouts.AddPrevOut(in.PreviousOutPoint, out)
	}
	return prevouts, unknown
}

func verify(tx *wire.MsgTx, input int, prevouts txscript.PrevOutputFetcher, hashes *txscript.TxSigHashes) error {
	out := prevouts.FetchPrevOutput(tx.TxIn[input].PreviousOutPoint)
	engine, err := txscript.NewEngine(out.PkScript, tx, input, txscript.StandardVerifyFlags, nil, hashes, out.Value, prevouts)
	if err != nil {
		return err
	}
	return engine.Execute()
}
