package fraud_test

import (
	"bytes"
	"testing"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A proof's size depends on the places that its check reads, not on what is wrong
// there. So the largest of each kind is found by trying every place of a valid block.
func TestProofSizesInABlockOfOrdinaryPayments(t *testing.T) {
	t.Parallel()
	c := newCourt(t)
	var coins []wallet.Coin
	var splits []*wire.MsgTx
	for height := range int32(5) {
		splits = append(splits, chaintest.Split(c.reward(height+1), 1000))
		for i := range 1000 {
			coins = append(coins, chaintest.Output(splits[height], i))
		}
	}
	c.mine(splits...)
	for range 2 { // so that the second block's inputs come from ordinary payments
		var txs []*wire.MsgTx
		for size := 0; size < 1_000_000-600; size += txs[len(txs)-1].SerializeSize() {
			i := len(txs)
			txs = append(txs, chaintest.Split(coins[i], 2))
			coins[i] = chaintest.Output(txs[i], i%2)
		}
		c.mine(txs...)
	}
	e, size := c.tip, Must(c.Ledger.Block(c.tip)).SerializeSize()
	if t.Logf("block %d bytes, payload %d: %.3f times", size, e.PayloadSize, float64(e.PayloadSize)/float64(size)); e.PayloadSize > size*16/10 {
		t.Error("the payload is too large")
	}

	trees := map[*chain.Entry]*cmt.Tree{e: Must(c.Ledger.Tree(e)), e.Parent: Must(c.Ledger.Tree(e.Parent))}
	largest := make([]int, fraud.Padding+1)
	for _, check := range everyCheck(e, 0, []fraud.Spender{{Height: e.Height - 1, Position: 1024}}) {
		if check.Position%Scale(8, 1) == 0 || check.Position%64 == 1 {
			proof := Must(fraud.Prove(c.Index, func(e *chain.Entry) (*cmt.Tree, error) { return trees[e], nil }, e, check))
			largest[check.Kind] = max(largest[check.Kind], len(proof.Bytes()))
		}
	}
	for kind, size := range largest {
		if t.Logf("%v: %d bytes", fraud.Kind(kind), size); size > 32_000 || size < 1000 {
			t.Error("that is out of range")
		}
	}
}

func TestTheWeightLimitAndTheLargestProof(t *testing.T) {
	t.Parallel()
	c := newCourt(t)
	open := append([]byte{txscript.OP_2, txscript.OP_DATA_32}, bytes.Repeat([]byte{1}, 32)...)
	fund := Must(wallet.Spend([]wallet.Coin{c.reward(1)}, wire.NewTxOut(1e8, open)))
	c.mine(fund)
	heavy := func(witness int) *wire.MsgTx {
		tx := unsigned(0, wire.OutPoint{Hash: fund.TxHash()})
		tx.TxIn[0].Witness = wire.TxWitness{make([]byte, witness)}
		return tx
	}
	for over := range 2 {
		// The coinbase's length varies, so it is fixed here.
		draft := func(witness int) (*wire.MsgBlock, error) {
			d := c.draft(c.records(heavy(witness)))
			d.Header.Coinbase.TxIn[0].SignatureScript = d.Header.Coinbase.TxIn[0].SignatureScript[:2]
			_, v, _ := c.try(d, Must(d.Encode(c.Index)))
			if v == nil {
				return d.Header.Block(d.Txs()), nil
			}
			return d.Header.Block(d.Txs()), v
		}
		spare := blockchain.MaxBlockWeight - int(blockchain.GetBlockWeight(btcutil.NewBlock(Must(draft(100_000)))))
		block, violation := draft(100_000 + spare + over)
		if judged := c.judge.CheckConnectBlockTemplate(btcutil.NewBlock(block)); (violation != nil) != (over == 1) || (judged != nil) != (over == 1) {
			t.Errorf("%d above the limit: %v, and btcd says %v", over, violation, judged)
		}
	}

	// The worst case opens a transaction that fills a block, and one that fills a payload.
	c.mine(heavy(3_990_000))
	records := c.records(heavy(c.Index.Network().MaxPayload - 300))
	d := c.draft(records)
	tree := Must(d.Encode(c.Index))
	c.convict(d, fraud.Totals)
	e := c.Index.Lookup(d.Header.Hash())
	trees := map[*chain.Entry]*cmt.Tree{e: tree, c.tip: Must(c.Ledger.Tree(c.tip))}
	proof := Must(fraud.Prove(c.Index, func(e *chain.Entry) (*cmt.Tree, error) { return trees[e], nil }, e,
		fraud.Check{Kind: fraud.DoubleSpend, Position: 1, Other: fraud.Spender{Height: c.tip.Height, Position: 1}}))
	_ = Must(fraud.Verify(c.Index, e, proof.Body))
	perByte := float64(len(proof.Bytes())) / float64(e.PayloadSize+c.tip.PayloadSize)
	if t.Logf("the largest proof: %d bytes", len(proof.Bytes())); perByte*2*float64(c.Index.Network().MaxPayload) > chain.MaxProofSize {
		t.Error("two full payloads would not fit a proof")
	}
}
