package btcwire

import (
	"bytes"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// FuzzParsers requires that what parses encodes back to the same bytes, and that
// btcd reads the same transaction from them.
func FuzzParsers(f *testing.F) {
	tx := wire.NewMsgTx(2)
	tx.AddTxIn(wire.NewTxIn(&wire.OutPoint{Index: 7}, make([]byte, 300), nil))
	tx.AddTxOut(wire.NewTxOut(-5, []byte{1}))
	f.Add(AppendTx(nil, tx))
	tx.TxIn[0].Witness = wire.TxWitness{nil, {1, 2}}
	f.Add(AppendTx(nil, tx))
	f.Add([]byte("\x02\x00\x00\x00\xfe\x00\x00\x0c\x00"))
	f.Add(AppendTxs(AppendHeader(nil, new(wire.BlockHeader)), []*wire.MsgTx{tx}))
	f.Add(MerkleBlock(new(wire.BlockHeader), [][]chainhash.Hash{{{}, {}, {}}, {{}, {}}, {{}}}, []int{2}))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = ParseTxs(data)
		if _, err := ParseBlock(data); err == nil && new(wire.MsgBlock).Deserialize(bytes.NewReader(data)) != nil {
			t.Error("btcd cannot read the block")
		}
		if _, total, proved, _ := ParseMerkleBlock(data); len(proved) > total {
			t.Error("a merkleblock proves more than its block has")
		}
		tx, err := ParseTx(data)
		if err != nil {
			return
		}
		var theirs wire.MsgTx
		if err := theirs.Deserialize(bytes.NewReader(data)); err != nil || theirs.WitnessHash() != tx.WitnessHash() {
			t.Errorf("btcd reads it otherwise: %v", err)
		}
		if !bytes.Equal(AppendTx(nil, tx), data) {
			t.Error("two encodings of one transaction")
		}
	})
}

func TestOnlyTheShortestCountParses(t *testing.T) {
	input := string(make([]byte, minInput))
	if _, err := ParseTx([]byte("vers\x01" + input + "\x00lock")); err != nil {
		t.Fatal(err)
	}
	for _, data := range []string{"vers\xfd\x01\x00" + input + "\x00lock", "vers\x00\x01\x01" + input + "\x00\x00lock", "vers\xff\xff\xff\xff\xff\xff\xff\xff\xff"} {
		if _, err := ParseTx([]byte(data)); err == nil {
			t.Errorf("accepted %q", data)
		}
	}
}
