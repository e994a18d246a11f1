package misbehave

import (
	"bytes"
	"crypto/rand"
	"fmt"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/chain"
	"github.com/spar-node/spar/internal/chain/ledger"
	"github.com/spar-node/spar/internal/chain/payload"
)

const stakeValue = 10_000

// openScript is a witness program of a version that has no rules yet, so any
// witness spends it.
var openScript = append([]byte{txscript.OP_2, txscript.OP_DATA_32}, bytes.Repeat([]byte{1}, 32)...)

// stake returns a transaction of the wallet, and a second that spends its first
// output without needing a signature.
func (a *Adversary) stake(payTo []byte) (fund, spend *wire.MsgTx, err error) {
	if fund, err = a.wallet.Fund(wire.NewTxOut(stakeValue, openScript)); err != nil {
		return nil, nil, fmt.Errorf("this block needs coins; mine 101 blocks to an address of this node's wallet first: %w", err)
	}
	spend = wire.NewMsgTx(2)
	spend.AddTxIn(wire.NewTxIn(&wire.OutPoint{Hash: fund.TxHash()}, nil, nil))
	spend.AddTxOut(wire.NewTxOut(stakeValue, payTo))
	return fund, spend, nil
}

// with returns the records of a template with more transactions at its end.
func (a *Adversary) with(t *ledger.Template, more ...*wire.MsgTx) ([]*payload.Record, error) {
	var txs []*btcutil.Tx
	for _, record := range t.Records {
		txs = append(txs, record.Tx)
	}
	for _, tx := range more {
		txs = append(txs, btcutil.NewTx(tx))
	}
	return a.node.Ledger.Records(t.Parent, txs)
}

// fill grows a template's payload to size, or to a few bytes less, with a valid
// transaction that has a large witness.
func (a *Adversary) fill(t *ledger.Template, size int, payTo []byte) error {
	if len(payload.Build(t.Records)) >= size {
		return nil
	}
	fund, spend, err := a.stake(payTo)
	if err != nil {
		return err
	}
	spend.TxIn[0].Witness = wire.TxWitness{nil}
	records, err := a.with(t, fund, spend)
	if err != nil {
		return err
	}
	const lengthPrefix = 4
	room := blockchain.MaxBlockWeight - chain.MaxCoinbaseSize*blockchain.WitnessScaleFactor
	for _, record := range records {
		room -= int(blockchain.GetTransactionWeight(record.Tx))
	}
	filler := make([]byte, max(0, min(room, size-len(payload.Build(records))-lengthPrefix)))
	_, _ = rand.Read(filler) // documented never to fail
	spend.TxIn[0].Witness[0] = filler
	t.Records, err = a.with(t, fund, spend)
	return err
}
