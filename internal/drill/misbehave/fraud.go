package misbehave

import (
	"crypto/rand"
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/producer"
)

// forge returns the stake and a transaction that spends it, spoiled as a mode wants.
func forge(mode Mode, stake *wire.MsgTx, payTo []byte) []*wire.MsgTx {
	spend := func(fee int64) *wire.MsgTx {
		tx := wire.NewMsgTx(2)
		tx.AddTxIn(wire.NewTxIn(&wire.OutPoint{Hash: stake.TxHash()}, nil, nil))
		tx.AddTxOut(wire.NewTxOut(stakeValue-fee, payTo))
		return tx
	}
	switch mode {
	case DoubleSpend:
		// A third spender takes any padding, which the proof then need not open.
		return []*wire.MsgTx{stake, spend(0), spend(1), spend(2)}
	case BadSignature:
		stake.TxIn[0].Witness[0][20] ^= 1
	}
	return []*wire.MsgTx{stake, spend(0)}
}

// invent adds a payment from an output that no block made.
func invent(t *ledger.Template, payTo []byte) {
	var point wire.OutPoint
	_, _ = rand.Read(point.Hash[:]) // documented never to fail
	tx := wire.NewMsgTx(2)
	tx.AddTxIn(wire.NewTxIn(&point, nil, nil))
	tx.AddTxOut(wire.NewTxOut(stakeValue, payTo))
	spend := payload.Spend{Height: t.Parent.Height, Position: 1, Output: *wire.NewTxOut(stakeValue, openScript)}
	// Only the last record moves. None spends it, and it stays last to take any padding.
	at := max(0, len(t.Records)-1)
	t.Records = slices.Insert(t.Records, at, &payload.Record{Tx: btcutil.NewTx(tx), Spends: []payload.Spend{spend}})
}

// falsify changes a draft's header.
func falsify(d *producer.Draft, mode Mode) {
	switch mode {
	case Inflation:
		d.Header.Coinbase.TxOut[0].Value += 1000 * btcutil.SatoshiPerBitcoin
	case WrongMerkleRoot:
		d.Header.Branch[0][0] ^= 1
	}
}
