package fraud

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/payload"
)

// checkTransaction runs the checks that open one record. They take its description
// of the inputs as true: if it is not, the block is invalid anyway.
func (b *block) checkTransaction(c Check) error {
	r, err := b.record(c.Position)
	if err != nil {
		return err
	}
	if c.Input >= len(r.Spends) && c.Kind >= Origin {
		return errNoSuchPlace
	}
	switch c.Kind {
	case Form:
		err = b.checkForm(r, c.Position)
	case Amounts:
		_, err = blockchain.CheckTransactionInputs(r.Tx, b.Height, r.View(), b.headers.Bitcoin())
		err = violated(err)
	case Locks:
		err = b.checkLocks(r, c.Position)
	case Totals:
		err = b.checkTotals(r)
	case Origin:
		err = b.checkOrigin(r, c)
	case DoubleSpend:
		err = b.checkDoubleSpend(r, c)
	case Script:
		if err = checkAnnex(r.Record, c.Input); err == nil {
			err = newScripts(r.Record, txscript.NewSigCache(repeatedSigs), b.pause).check(c.Input)
		}
	case Annex:
		err = checkAnnex(r.Record, c.Input)
	}
	return r.blame(c.Position, err)
}

// blame names the transaction in a violation.
func (r *record) blame(position int, err error) error {
	if v, ok := errors.AsType[*Violation](err); ok {
		return violated(fmt.Errorf("transaction %d (%v): %w", position, r.Tx.Hash(), v.Cause))
	}
	return err
}

func (b *block) checkForm(r *record, position int) error {
	if blockchain.IsCoinBase(r.Tx) {
		return violated(errors.New("it is a second coinbase"))
	}
	if err := blockchain.CheckTransactionSanity(r.Tx); err != nil {
		return violated(err)
	}
	for i, spend := range r.Spends {
		if txscript.IsUnspendable(spend.Output.PkScript) {
			return violated(fmt.Errorf("input %d spends an unspendable output", i))
		}
		if err := b.checkPlace(spend, position); err != nil {
			return err
		}
	}
	if !r.Tx.HasWitness() {
		return nil
	}
	if err := b.loadHeader(); err != nil {
		return err
	}
	if _, committed := b.header.WitnessCommitment(); !committed {
		return violated(errors.New("it has a witness, but the coinbase has no witness commitment"))
	}
	return nil
}

// checkPlace requires an output to come after genesis, whose own cannot be spent,
// and before its spender.
func (b *block) checkPlace(s payload.Spend, spender int) error {
	if s.Height < 1 || s.Height > b.Height || s.Height == b.Height && s.Position >= spender {
		return violated(fmt.Errorf("it spends from position %d of block %d, which does not come before it", s.Position, s.Height))
	}
	return nil
}

func (b *block) checkLocks(r *record, position int) error {
	tx, now := r.Tx.MsgTx(), b.Parent.MedianTime()
	if !blockchain.IsFinalizedTransaction(r.Tx, b.Height, now) {
		return violated(fmt.Errorf("it is locked until %d", tx.LockTime))
	}
	for i, in := range tx.TxIn {
		if uint32(tx.Version) < 2 || in.Sequence&wire.SequenceLockTimeDisabled != 0 {
			continue
		}
		made := r.Spends[i]
		if err := b.checkPlace(made, position); err != nil {
			return err
		}
		age, wait := int64(b.Height-made.Height), int64(in.Sequence&wire.SequenceLockTimeMask)
		if in.Sequence&wire.SequenceLockTimeIsSeconds != 0 {
			age, wait = now.Unix()-b.Ancestor(made.Height-1).MedianTime().Unix(), wait<<wire.SequenceLockTimeGranularity
		}
		if age < wait {
			return violated(fmt.Errorf("input %d has an age of %d, but its sequence lock needs %d", i, age, wait))
		}
	}
	return nil
}

func (b *block) checkTotals(r *record) error {
	if want := r.before.Plus(r.Record, r.after.End-r.before.End); r.after != want {
		return violated(fmt.Errorf("the running totals are %+v, but add up to %+v", r.after, want))
	}
	return b.checkLimits(r.after)
}

// checkLimits adds the coinbase and the block's own bytes to running totals. The
// weight limit implies Bitcoin's limits on size.
func (b *block) checkLimits(totals payload.Entry) error {
	if err := b.loadHeader(); err != nil {
		return err
	}
	const scale = blockchain.WitnessScaleFactor
	coinbase := btcutil.NewTx(b.header.Block(nil).Transactions[0])
	framing := wire.MaxBlockHeaderPayload + wire.VarIntSerializeSize(uint64(b.TxCount))
	if weight := totals.Weight + scale*framing + int(blockchain.GetTransactionWeight(coinbase)); weight > blockchain.MaxBlockWeight {
		return violated(fmt.Errorf("the block's weight reaches %d", weight))
	}
	if cost := totals.SigOps + scale*blockchain.CountSigOps(coinbase); cost > blockchain.MaxBlockSigOpsCost {
		return violated(fmt.Errorf("the block's signature-operation cost reaches %d", cost))
	}
	return nil
}

func (b *block) checkOrigin(r *record, c Check) error {
	spend, point := r.Spends[c.Input], r.Tx.MsgTx().TxIn[c.Input].PreviousOutPoint
	if err := b.checkPlace(spend, c.Position); err != nil {
		return err
	}
	origin := b.at(spend.Height)
	falsely := func(what string) error {
		return violated(fmt.Errorf("input %d says that position %d of block %d made %v, but %s", c.Input, spend.Position, spend.Height, point, what))
	}
	if spend.Position >= origin.TxCount {
		return falsely("the block ends before that")
	}
	maker, err := origin.transaction(spend.Position)
	switch {
	case err != nil:
		return err
	case *maker.Hash() != point.Hash:
		return falsely("another transaction is there")
	case uint64(point.Index) >= uint64(len(maker.MsgTx().TxOut)):
		return falsely("it has no such output")
	case !sameOutput(maker.MsgTx().TxOut[point.Index], &spend.Output):
		return falsely("the output has another value or script")
	}
	return nil
}

func sameOutput(a, b *wire.TxOut) bool {
	return a.Value == b.Value && bytes.Equal(a.PkScript, b.PkScript)
}

func (b *block) transaction(position int) (*btcutil.Tx, error) {
	if position == 0 {
		if err := b.loadHeader(); err != nil {
			return nil, err
		}
		return btcutil.NewTx(b.header.Coinbase), nil
	}
	r, err := b.record(position)
	if err != nil {
		return nil, err
	}
	return r.Tx, nil
}

// checkDoubleSpend also covers duplicate transactions, which have the same inputs.
func (b *block) checkDoubleSpend(r *record, c Check) error {
	o := c.Other
	if o.Height < 1 || o.Height > b.Height || o.Height == b.Height && o.Position >= c.Position {
		return errNoSuchPlace
	}
	other, err := b.at(o.Height).record(o.Position)
	if err != nil {
		return err
	}
	if o.Input >= len(other.Spends) {
		return errNoSuchPlace
	}
	if point := r.Tx.MsgTx().TxIn[c.Input].PreviousOutPoint; point == other.Tx.MsgTx().TxIn[o.Input].PreviousOutPoint {
		return violated(fmt.Errorf("it spends %v, which transaction %d of block %d has spent", point, o.Position, o.Height))
	}
	return nil
}
