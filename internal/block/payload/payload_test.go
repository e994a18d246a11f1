package payload

import (
	"bytes"
	"os"
	"testing"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	. "github.com/spar-node/spar/internal/test/testkit"
)

// checkPayload compares the payload of a block with btcd's own trees and weights.
func checkPayload(t *testing.T, txs []*btcutil.Tx) {
	t.Helper()
	var records []*Record
	for _, tx := range txs[1:] {
		records = append(records, &Record{Tx: tx, Spends: make([]Spend, len(tx.MsgTx().TxIn))})
	}
	data, layout := Build(records), Layout(len(txs))
	for _, tree := range []Tree{Txids, Wtxids} {
		nodes, padded := blockchain.BuildMerkleTreeStore(txs, tree == Wtxids), 1<<layout.Depth()
		for level := 1; level <= layout.Depth(); level++ {
			nodes, padded = nodes[padded:], padded/2
			for i := tree.First(); i < layout.Width(level); i++ {
				if chainhash.Hash(data[layout.Node(tree, level, i):]) != *nodes[i] {
					t.Fatalf("%d transactions: node %d of level %d of tree %d is wrong", len(txs), i, level, tree)
				}
			}
		}
	}
	root := *txs[0].Hash()
	for _, sibling := range CoinbaseBranch(records) {
		root = blockchain.HashMerkleBranches(&root, &sibling)
	}
	if root != blockchain.CalcMerkleRoot(txs, false) || WitnessRoot(records) != blockchain.CalcMerkleRoot(txs, true) {
		t.Fatalf("%d transactions: wrong roots", len(txs))
	}

	var before Entry
	parsed := Must(Transactions(layout, data))
	for i, tx := range txs[1:] {
		entry := ParseEntry(data[layout.Entry(i+1):])
		record := Must(ParseRecord(data[layout.Records():][before.End:entry.End]))
		if record.Leaf(Wtxids) != *tx.WitnessHash() || parsed[i].WitnessHash() != *tx.WitnessHash() ||
			int64(entry.Weight-before.Weight) != blockchain.GetTransactionWeight(tx) {
			t.Fatalf("transaction %d reads back wrong", i+1)
		}
		before = entry
	}
	if layout.Records()+before.End != len(data) || layout.Records() > len(records)*MaxOverhead+MaxSlack {
		t.Fatalf("%d transactions: the layout does not add up", len(txs))
	}
	if _, err := Transactions(layout, append(data, 0)); err == nil {
		t.Fatal("accepted a trailing byte")
	}
}

func TestEveryShapeOfTree(t *testing.T) {
	var txs []*btcutil.Tx
	for i := range 70 {
		tx := wire.NewMsgTx(int32(i))
		tx.AddTxIn(wire.NewTxIn(&wire.OutPoint{}, nil, [][]byte{{1}}[:i%2]))
		txs = append(txs, btcutil.NewTx(tx))
		checkPayload(t, txs)
	}
}

func TestMainnetBlock(t *testing.T) {
	var block wire.MsgBlock
	Check(block.Deserialize(bytes.NewReader(Must(os.ReadFile(BitcoinData(t, "mainnet-574200.blk"))))))
	checkPayload(t, btcutil.NewBlock(&block).Transactions())
}
