package wallet

import (
	"cmp"
	"context"
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/wire/v2"
)

// bumpRate is what a replacement adds to the fee rate if it is given none, as in Bitcoin Core.
const bumpRate = 5000

// A Bump says how to replace a payment.
type Bump struct {
	FeeRate   *int64 // for 1,000 virtual bytes
	Estimated bool   // FeeRate is a floor, and may be too low to replace
	Final     bool   // the replacement does not signal replacement
	Change    *int   // the output that pays the fee; nil for the change
}

// BumpFee replaces an unconfirmed payment with one that pays more, from its change or else from
// more coins. It returns the old fee too.
func (w *Wallet) BumpFee(ctx context.Context, id chainhash.Hash, b Bump) (f *Funded, oldFee int64, err error) {
	f, err = w.pay(ctx, &id, func() (*Funded, Note, error) {
		r := w.txs[id]
		if err := w.checkBump(r); err != nil {
			return nil, Note{}, err
		}
		req, err := w.replacementOf(r, b)
		if err != nil {
			return nil, Note{}, err
		}
		oldFee = req.replacedFee
		f, err := w.fund(req)
		return f, w.file.Notes[id.String()], err
	})
	return f, oldFee, err
}

func (w *Wallet) checkBump(r *record) error {
	if r == nil {
		return errUnknownTx
	}
	o := w.outlook()
	for i := range r.tx.TxOut {
		if point := r.point(i); o.spent[point] || o.reserved[point] || w.confirmedSpender(point) != nil {
			return fail(ErrParameter, "Transaction has descendants in the wallet")
		}
	}
	spendsIt := func(tx *btcutil.Tx) bool {
		return slices.ContainsFunc(tx.MsgTx().TxIn, func(in *wire.TxIn) bool { return in.PreviousOutPoint.Hash == r.id })
	}
	switch next, fate := w.replacement(r), o.standing(r).fate; {
	case r.confirmed || fate == conflicted:
		return fail(errState, "Transaction has been mined, or is conflicted with a mined transaction")
	case w.verified && slices.ContainsFunc(w.pool, spendsIt):
		return fail(ErrParameter, "Transaction has descendants in the mempool")
	case !signalsReplacement(r.tx):
		return fail(errState, "Transaction is not BIP 125 replaceable")
	case next != nil:
		return fail(errState, "Cannot bump transaction %v which was already bumped by transaction %v", r.id, next.id)
	case fate == dropped: // its coins are free, so a later payment may have them
		return fail(errState, "Cannot bump transaction %v, which is abandoned or spends a reward that the chain has left", r.id)
	case fate == displaced:
		return fail(errState, "Cannot bump transaction %v, whose coins another transaction spends", r.id)
	}
	return nil
}

func (w *Wallet) replacementOf(r *record, b Bump) (Request, error) {
	// BIP125 allows a replacement no new unconfirmed inputs.
	req := Request{Tx: r.tx.Copy(), Final: b.Final, MinConf: 1}
	for _, in := range req.Tx.TxIn {
		coin, ours := w.coin(in.PreviousOutPoint)
		if !ours {
			return req, fail(errState, "Transaction contains inputs that don't belong to this wallet")
		}
		if req.replacedFee += coin.Value; b.Final && in.Sequence == mempool.MaxRBFSequence {
			in.Sequence++
		}
	}
	for i, out := range r.tx.TxOut {
		if req.replacedFee -= out.Value; b.Change == nil && w.describe(out.PkScript).Change {
			req.ChangeAt = &i
		}
	}
	if b.Change != nil {
		if req.ChangeAt = b.Change; *b.Change < 0 || *b.Change >= len(r.tx.TxOut) {
			return req, fail(ErrParameter, "Change position is out of range")
		}
		req.NoMore = !w.describe(r.tx.TxOut[*b.Change].PkScript).Mine // or another would get the change of a new coin
	}
	if at := req.ChangeAt; at != nil {
		req.ChangeScript, req.Tx.TxOut = r.tx.TxOut[*at].PkScript, slices.Delete(req.Tx.TxOut, *at, *at+1)
	}
	size := mempool.GetTxVirtualSize(btcutil.NewTx(r.tx))
	relay := feeAt(MinFeeRate, size)
	if req.FeeRate = cmp.Or(b.FeeRate, &w.feeRate); b.FeeRate == nil || b.Estimated {
		req.FeeRate = new(max(*req.FeeRate, req.replacedFee*1000/size+1+bumpRate))
	} else if fee := feeAt(min(*b.FeeRate, 1000*MaxFee), size); fee < req.replacedFee+relay {
		return req, fail(ErrParameter, "Insufficient total fee %v, must be at least %v (oldFee %v + incrementalFee %v)",
			btcutil.Amount(fee), btcutil.Amount(req.replacedFee+relay), btcutil.Amount(req.replacedFee), btcutil.Amount(relay))
	}
	return req, nil
}
