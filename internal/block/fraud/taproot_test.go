package fraud_test

import (
	"testing"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcec/v2/schnorr"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/wallet"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestTaproot(t *testing.T) {
	t.Parallel()
	c := newCourt(t)
	private, _ := btcec.PrivKeyFromBytes([]byte{7})
	leaf := txscript.NewBaseTapLeaf(Must(txscript.NewScriptBuilder().AddData(schnorr.SerializePubKey(private.PubKey())).AddOp(txscript.OP_CHECKSIG).Script()))
	scripts := txscript.AssembleTaprootScriptTree(leaf, txscript.NewBaseTapLeaf(anyone))
	root := scripts.RootNode.TapHash()
	output := wire.NewTxOut(1e8, Must(txscript.PayToTaprootScript(txscript.ComputeTaprootOutputKey(private.PubKey(), root[:]))))
	fund := Must(wallet.Spend([]wallet.Coin{c.reward(1)}, output))
	c.mine(fund)

	tx := unsigned(1e7, wire.OutPoint{Hash: fund.TxHash()})
	hashes := txscript.NewTxSigHashes(tx, txscript.NewCannedPrevOutputFetcher(output.PkScript, output.Value))
	control := scripts.LeafMerkleProofs[0].ToControlBlock(private.PubKey())
	keyPath := wire.TxWitness{Must(txscript.RawTxInTaprootSignature(tx, hashes, 0, output.Value, output.PkScript, root[:], txscript.SigHashDefault, private))}
	scriptPath := wire.TxWitness{
		Must(txscript.RawTxInTapscriptSignature(tx, hashes, 0, output.Value, output.PkScript, leaf, txscript.SigHashDefault, private)),
		leaf.Script, Must(control.ToBytes()),
	}
	for _, witness := range []wire.TxWitness{keyPath, scriptPath} {
		spend := func(spoil func(in *wire.TxIn)) []*payload.Record {
			tx.TxIn[0].Witness = witness
			spoiled := tx.Copy()
			spoil(spoiled.TxIn[0])
			return c.records(spoiled)
		}
		// A false amount breaks the signature, and must not spoil it for the true one.
		described := spend(func(*wire.TxIn) {})
		described[0].Spends[0].Output.Value++
		c.convict(c.draft(described), fraud.Origin)
		d := c.draft(spend(func(*wire.TxIn) {}))
		if _, v, err := c.try(d, Must(d.Encode(c.Index))); v != nil || err != nil {
			t.Errorf("a valid spend: %v, %v", v, err)
		}
		for item := range witness {
			c.convict(c.draft(spend(func(in *wire.TxIn) { in.Witness[item][9] ^= 1 })), fraud.Script)
		}
		c.convict(c.draft(spend(func(in *wire.TxIn) { in.Witness = nil })), fraud.Script)
		c.convict(c.draft(spend(func(in *wire.TxIn) { in.Witness = append(in.Witness, []byte{txscript.TaprootAnnexTag}) })), fraud.Script)
		c.convict(c.draft(spend(func(in *wire.TxIn) { in.Witness[0] = append(in.Witness[0], 0) })), fraud.Script)
		c.convict(c.draft(spend(func(in *wire.TxIn) { in.Sequence-- })), fraud.Script)
	}
}
