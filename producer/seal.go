package producer

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/storage/ledger"
)

// A Draft is a block on its way from a template to a mined header. A drill changes
// it between the steps.
type Draft struct {
	Parent  *chain.Entry
	Header  *chain.Header
	Records []*payload.Record
	Payload []byte
}

// NewDraft lays out a template's payload, and a coinbase that pays to a script.
func NewDraft(index *chain.Index, t *ledger.Template, payTo []byte) *Draft {
	d := &Draft{Parent: t.Parent, Records: t.Records, Payload: payload.Build(t.Records)}
	h := &chain.Header{Bitcoin: t.Bitcoin, Branch: payload.CoinbaseBranch(t.Records)}
	h.TxCount = len(t.Records) + 1
	h.Updates, h.Generations = index.Proofs.CodeUpdates(t.Parent)

	height := t.Parent.Height + 1
	reward := blockchain.CalcBlockSubsidy(height, index.Network().Bitcoin())
	for _, record := range t.Records {
		reward += max(0, record.Fee())
	}
	h.Coinbase = wire.NewMsgTx(2)
	h.Coinbase.AddTxIn(wire.NewTxIn(wire.NewOutPoint(&chainhash.Hash{}, math.MaxUint32), coinbaseScript(height), nil))
	h.Coinbase.AddTxOut(wire.NewTxOut(reward, payTo))
	h.Coinbase.AddTxOut(wire.NewTxOut(0, payload.WitnessScript(payload.WitnessRoot(t.Records))))
	d.Header = h
	return d
}

// coinbaseScript has a random extra nonce, so that two miners who pay the same
// address in the same second still mine different blocks.
func coinbaseScript(height int32) []byte {
	script, _ := txscript.NewScriptBuilder().AddInt64(int64(height)).AddInt64(rand.Int64()).Script() // too short to fail
	return script
}

// Encode builds the payload's tree.
func (d *Draft) Encode(index *chain.Index) (*cmt.Tree, error) {
	return cmt.Build(index.Params(d.Header.Generations), d.Payload)
}

// Seal commits the header to a tree. Afterwards a miner may change the coinbase's
// input and the 80 bytes without encoding again.
func (d *Draft) Seal(tree *cmt.Tree) {
	h := d.Header
	h.PayloadSize, h.Roots = tree.Commitment().Size(), tree.Commitment().Roots()
	if _, segwit := h.WitnessCommitment(); segwit {
		last := h.Coinbase.TxOut[len(h.Coinbase.TxOut)-1]
		last.PkScript = append(last.PkScript, h.Commitment()...)
	} else {
		h.Coinbase.AddTxOut(h.CommitmentOutput())
	}
	h.Bitcoin.MerkleRoot = h.MerkleRoot()
}

// Solve searches for a proof of work until it finds one or ctx ends.
func (d *Draft) Solve(ctx context.Context) error {
	h := d.Header
	target := blockchain.CompactToBig(h.Bitcoin.Bits)
	for {
		if hash := h.Hash(); blockchain.HashToBig(&hash).Cmp(target) <= 0 {
			return nil
		}
		if h.Bitcoin.Nonce++; h.Bitcoin.Nonce%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if h.Bitcoin.Nonce == 0 {
			h.Coinbase.TxIn[0].SignatureScript = coinbaseScript(d.Parent.Height + 1)
			h.Bitcoin.MerkleRoot = h.MerkleRoot()
		}
	}
}

// Txs returns the transactions after the coinbase.
func (d *Draft) Txs() []*wire.MsgTx {
	txs := make([]*wire.MsgTx, len(d.Records))
	for i, record := range d.Records {
		txs[i] = record.Tx.MsgTx()
	}
	return txs
}
