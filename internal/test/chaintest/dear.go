package chaintest

import (
	"bytes"
	"slices"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcec/v2/schnorr"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/storage/ledger"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/producer"
)

// A Tapscript is an output that one script spends.
type Tapscript struct {
	Output  *wire.TxOut
	Leaf    txscript.TapLeaf
	control []byte
}

// tapKey signs for every Tapscript.
var tapKey, tapPublic = btcec.PrivKeyFromBytes([]byte{7})

// NewTapscript returns an output of one bitcoin.
func NewTapscript(script []byte) Tapscript {
	leaf := txscript.NewBaseTapLeaf(script)
	tree := txscript.AssembleTaprootScriptTree(leaf)
	root, control := tree.RootNode.TapHash(), tree.LeafMerkleProofs[0].ToControlBlock(tapPublic)
	pay := Must(txscript.PayToTaprootScript(txscript.ComputeTaprootOutputKey(tapPublic, root[:])))
	return Tapscript{wire.NewTxOut(1e8, pay), leaf, Must(control.ToBytes())}
}

// RepeatedSignature returns a Tapscript that checks one signature many times. Use SpendSigned.
func RepeatedSignature(times int) Tapscript {
	return NewTapscript(append(bytes.Repeat([]byte{txscript.OP_2DUP, txscript.OP_CHECKSIGVERIFY}, times-1), txscript.OP_CHECKSIG))
}

// Spend spends the output with some arguments, and leaves a fee that pays for any size.
func (t Tapscript) Spend(point wire.OutPoint, arguments ...[]byte) *wire.MsgTx {
	witness := append(slices.Clip(arguments), t.Leaf.Script, t.control)
	return &wire.MsgTx{Version: 2, TxIn: []*wire.TxIn{wire.NewTxIn(&point, nil, witness)}, TxOut: []*wire.TxOut{wire.NewTxOut(9e7, Keys[0].Script)}}
}

// SpendSigned is Spend with a signature, its key, and an annex of some bytes.
func (t Tapscript) SpendSigned(point wire.OutPoint, annexSize int) *wire.MsgTx {
	tx, annex := t.Spend(point, nil, schnorr.SerializePubKey(tapPublic)), make([]byte, annexSize)
	annex[0] = txscript.TaprootAnnexTag
	spent := txscript.NewCannedPrevOutputFetcher(t.Output.PkScript, t.Output.Value)
	digest := Must(txscript.CalcTapscriptSignaturehash(txscript.NewTxSigHashes(tx, spent), txscript.SigHashDefault, tx, 0, spent, t.Leaf, txscript.WithAnnex(annex)))
	in := tx.TxIn[0]
	in.Witness[0] = Must(schnorr.Sign(tapKey, digest)).Serialize()
	in.Witness = append(in.Witness, annex)
	return tx
}

// Accuse mines a block whose one transaction says that it spends an output of block 1, and
// returns a proof against its script, true or false, without running that.
func (c *Chain) Accuse(parent *chain.Entry, tx *wire.MsgTx, spent *wire.TxOut) (*chain.Entry, *chain.Proof) {
	template := ledger.EmptyTemplate(parent)
	template.Records = []*payload.Record{{Tx: btcutil.NewTx(tx), Spends: []payload.Spend{{Height: 1, Position: 1, Output: *spent}}}}
	d := producer.NewDraft(c.Index, template, Keys[0].Script)
	tree := c.Seal(d)
	e := c.Add(d.Header)
	proof := Must(fraud.Prove(c.Index, func(*chain.Entry) (*cmt.Tree, error) { return tree, nil }, e, fraud.Check{Kind: fraud.Form, Position: 1}))
	proof.Body[0] = byte(fraud.Script)
	return e, proof
}

// Unfunded returns a transaction with an invented input and 44,000 outputs.
func Unfunded(salt uint32) *wire.MsgTx {
	in := wire.NewTxIn(&wire.OutPoint{Hash: chainhash.Hash{1}, Index: salt}, nil, nil)
	return &wire.MsgTx{Version: 2, TxIn: []*wire.TxIn{in}, TxOut: slices.Repeat([]*wire.TxOut{{}}, 44_000)}
}
