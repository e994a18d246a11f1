package misbehave

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/storage/ledger"
)

const stakeValue = 10_000

// openScript is a witness program of a version that has no rules yet, so any
// witness spends it.
var openScript = append([]byte{txscript.OP_2, txscript.OP_DATA_32}, bytes.Repeat([]byte{1}, 32)...)

// fill adds a mode's transactions to a template, and grows the payload to size, or
// to a few bytes less. All spend the stake: one payment of the wallet to openScript.
func (a *Adversary) fill(t *ledger.Template, mode Mode, size int, payTo []byte) error {
	grow := len(payload.Build(t.Records)) < size
	// An empty payload cannot be withheld, but a node with no coins can make no other.
	if len(t.Records) == 0 && !grow && slices.Contains([]Mode{Withhold, SamplesOnly, BadCode, Selective}, mode) {
		if stake, err := a.wallet.Fund(wire.NewTxOut(stakeValue, openScript)); err == nil {
			t.Records, err = a.with(t, []*wire.MsgTx{stake})
			return err
		}
		a.node.Log.Warn("the wallet has no coins, so the block is empty, and every node has it")
	}
	if grow || mode == DoubleSpend || mode == BadSignature || mode == WrongMerkleRoot {
		stake, err := a.wallet.Fund(wire.NewTxOut(stakeValue, openScript))
		if err != nil {
			return fmt.Errorf("this block needs coins; mine 101 blocks to an address of this node's wallet first: %w", err)
		}
		txs := forge(mode, stake, payTo)
		if t.Records, err = a.with(t, txs); err != nil {
			return err
		}
	}
	if mode == MissingInput {
		invent(t, payTo)
	}
	if grow {
		pad(t.Records, size)
	}
	return nil
}

// with returns the records of a template with more transactions at its end.
func (a *Adversary) with(t *ledger.Template, more []*wire.MsgTx) ([]*payload.Record, error) {
	var txs []*btcutil.Tx
	for _, record := range t.Records {
		txs = append(txs, record.Tx)
	}
	for _, tx := range more {
		txs = append(txs, btcutil.NewTx(tx))
	}
	return a.node.Ledger.Records(t.Parent, txs)
}

// pad gives the last record, which spends openScript, a large random witness.
func pad(records []*payload.Record, size int) {
	const framing = 8 // the segwit marker, and the witness's count and length
	room := blockchain.MaxBlockWeight - chain.MaxCoinbaseSize*blockchain.WitnessScaleFactor
	for _, record := range records {
		room -= int(blockchain.GetTransactionWeight(record.Tx))
	}
	filler := make([]byte, max(0, min(room, size-len(payload.Build(records))-framing)))
	_, _ = rand.Read(filler) // documented never to fail
	last := records[len(records)-1]
	tx := last.Tx.MsgTx()
	tx.TxIn[0].Witness = wire.TxWitness{filler}
	last.Tx = btcutil.NewTx(tx) // without the cached hash
}
