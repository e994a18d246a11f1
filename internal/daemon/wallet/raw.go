package wallet

import (
	"context"
	"errors"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// FundRaw adds inputs and change to a transaction, and neither signs nor sends it. With lock, its
// coins are not chosen again.
func (w *Wallet) FundRaw(ctx context.Context, req Request, lock bool) (*Funded, error) {
	done, err := w.prepare(ctx)
	if err != nil {
		return nil, err
	}
	defer done()
	w.mu.Lock()
	defer w.mu.Unlock()
	f, err := w.fund(req)
	if err != nil {
		return nil, err
	}
	if unissue := w.issueChange(f); f.newChange != nil {
		if err := w.save(nil); err != nil {
			unissue()
			return nil, err
		}
	}
	for _, coin := range f.coins {
		if lock {
			w.locked[coin.Point] = true
		}
	}
	return f, w.write()
}

// Fund returns a signed transaction whose first output is out, without sending it. It is for
// drills, most of whose transactions are never mined, and so uses up no key for change.
func (w *Wallet) Fund(out *wire.TxOut) (*wire.MsgTx, error) {
	f, err := w.FundRaw(context.Background(), Request{Tx: &wire.MsgTx{Version: 2, TxOut: []*wire.TxOut{out}}, ChangeScript: w.miningScript}, false)
	if err != nil {
		return nil, err
	}
	return f.Tx, Sign(f.Tx, f.coins)
}

// SignRaw signs the inputs of tx that the wallet has keys for. others describes outputs that it
// may not know. The result says, by input, why those that do not verify do not.
func (w *Wallet) SignRaw(ctx context.Context, tx *wire.MsgTx, others map[wire.OutPoint]*wire.TxOut, hashType txscript.SigHashType) (map[int]error, error) {
	if err := w.read(ctx); err != nil {
		return nil, err
	}
	defer w.mu.Unlock()
	prevouts, unknown := w.prevouts(tx, others)
	hashes, failures := txscript.NewTxSigHashes(tx, prevouts), map[int]error{}
	for i, in := range tx.TxIn {
		out := prevouts.FetchPrevOutput(in.PreviousOutPoint)
		var err error
		switch o := w.ring.owners[string(out.PkScript)]; {
		case unknown[i]:
			err = fail(errState, "Input not found or already spent")
		case txscript.IsPayToTaproot(out.PkScript) && len(unknown) > 0:
			err = errors.New("a taproot signature covers every input, and one of them is not known")
		case o != nil && o.key != nil && hashType&^txscript.SigHashAnyOneCanPay == txscript.SigHashSingle && i >= len(tx.TxOut):
			err = errors.New("SINGLE needs an output at the input's position")
		case o != nil && o.key != nil:
			err = o.key.sign(tx, hashes, i, out.Value, hashType)
		case len(in.Witness)+len(in.SignatureScript) == 0 && verify(tx, i, prevouts, hashes) != nil:
			err = fail(errState, "Unable to sign input, invalid stack size (possibly missing key)")
		}
		if err == nil {
			err = verify(tx, i, prevouts, hashes)
		}
		if err != nil {
			failures[i] = err
		}
	}
	return failures, nil
}
