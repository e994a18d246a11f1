package nettest

import (
	"context"
	"crypto/rand"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/producer"
)

// A Kind says what a rogue's block holds, and what is wrong with it.
type Kind string

// Paying and Missigned blocks spend their parent's reward. They need QuickRegtest, and a
// parent that pays chaintest.Keys[0], as a rogue's do.
const (
	Empty     Kind = "empty"     // valid
	Paying    Kind = "paying"    // valid
	Missigned Kind = "missigned" // only running its script shows the fault
	Invented  Kind = "invented"  // spends a coin that no block made
	Miscoded  Kind = "miscoded"  // breaks a parity equation
	Bare      Kind = "bare"      // a header whose roots commit to nothing
	Overpaid  Kind = "overpaid"  // the header alone shows the fault
)

// Valid reports whether a full node that gets such a block, on a valid parent, accepts it.
func (k Kind) Valid() bool { return k == Empty || k == Paying }

// A Block is one that a rogue has mined. Its entry is that rogue's.
type Block struct {
	*chain.Entry
	Kind   Kind
	Header *chain.Header
	Tree   *cmt.Tree // nil for Bare and Overpaid
	Txs    []*wire.MsgTx
}

// Mine mines a block on a parent whose header the rogue has, and tells nobody.
func (r *Rogue) Mine(parent *chain.Entry, kind Kind) *Block { return r.MinePadded(parent, kind, 0) }

// MinePadded is Mine with that many more bytes in the block's payment, if it has one.
func (r *Rogue) MinePadded(parent *chain.Entry, kind Kind, padding int) *Block {
	template := ledger.EmptyTemplate(r.Learn(r.net, parent))
	switch kind {
	case Paying, Missigned:
		template.Records = []*payload.Record{r.spendReward(template.Parent, kind == Missigned, padding)}
	case Invented, Miscoded, Bare:
		template.Records = []*payload.Record{invent(template.Parent, padding)}
	}
	d := producer.NewDraft(r.Index, template, chaintest.Keys[0].Script)
	b := &Block{Kind: kind, Header: d.Header, Txs: d.Txs()}
	switch kind {
	case Bare, Overpaid:
		sealNothing(d, kind == Overpaid)
	case Miscoded:
		b.Tree = Must(cmt.BuildMiscoded(r.Index.Params(d.Header.Generations), d.Payload, 0, r.Index.Network().Layers(len(d.Payload))[0].K))
		d.Seal(b.Tree)
	default:
		b.Tree = Must(d.Encode(r.Index))
		d.Seal(b.Tree)
	}
	Check(d.Solve(context.Background()))
	b.Entry = r.Add(d.Header)
	r.Hold(b)
	return b
}

// MineOver mines a block that commits to any tree, which several may share.
func (r *Rogue) MineOver(parent *chain.Entry, tree *cmt.Tree) *Block {
	template := ledger.EmptyTemplate(parent)
	template.Records = []*payload.Record{invent(parent, 0)}
	d := producer.NewDraft(r.Index, template, chaintest.Keys[0].Script)
	b := &Block{Entry: r.Commit(d, tree, len(tree.Data())), Kind: Invented, Header: d.Header, Tree: tree}
	r.Hold(b)
	return b
}

func outputs(payee []byte, value int64, padding int) []*wire.TxOut {
	outs := []*wire.TxOut{wire.NewTxOut(value, payee)}
	if padding > 0 {
		outs = append(outs, wire.NewTxOut(0, append([]byte{txscript.OP_RETURN}, make([]byte, padding)...)))
	}
	return outs
}

func (r *Rogue) spendReward(parent *chain.Entry, missign bool, padding int) *payload.Record {
	coin := r.Reward(parent)
	tx := Must(wallet.Spend([]wallet.Coin{coin}, outputs(r.Payee, coin.Value-r.Fee, padding)...))
	if missign {
		tx.TxIn[0].Witness[0][20] ^= 1
	}
	spend := payload.Spend{Height: parent.Height, Output: *wire.NewTxOut(coin.Value, coin.Key.Script)}
	return &payload.Record{Tx: btcutil.NewTx(tx), Spends: []payload.Spend{spend}}
}

func invent(parent *chain.Entry, padding int) *payload.Record {
	const value = 1000 * btcutil.SatoshiPerBitcoin
	var point wire.OutPoint
	Must(rand.Read(point.Hash[:]))
	tx := &wire.MsgTx{Version: 2, TxIn: []*wire.TxIn{wire.NewTxIn(&point, nil, nil)}, TxOut: outputs(chaintest.Keys[0].Script, value, padding)}
	spend := payload.Spend{Height: parent.Height, Position: 1, Output: *wire.NewTxOut(value, []byte{txscript.OP_TRUE})}
	return &payload.Record{Tx: btcutil.NewTx(tx), Spends: []payload.Spend{spend}}
}

// sealNothing commits a header to roots of zeros, which saves building a tree.
func sealNothing(d *producer.Draft, overpay bool) {
	h := d.Header
	h.PayloadSize, h.Roots = len(d.Payload), make([]cmt.Hash, chain.Roots)
	if overpay {
		h.Coinbase.TxOut[0].Value++
	}
	h.Coinbase.AddTxOut(h.CommitmentOutput())
	h.Bitcoin.MerkleRoot = h.MerkleRoot()
}
