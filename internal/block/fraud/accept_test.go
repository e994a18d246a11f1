package fraud_test

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// BenchmarkAcceptFullBlock gives full blocks of payments to a full node's ledger and to
// btcd alone. Neither has seen any of their signatures.
func BenchmarkAcceptFullBlock(b *testing.B) {
	c := newCourt(b)
	var coins []wallet.Coin
	for height := range int32(8) {
		split := chaintest.Split(c.reward(height+1), 1000)
		for i := range 1000 {
			coins = append(coins, chaintest.Output(split, i))
		}
		c.mine(split)
	}
	var ours, theirs time.Duration
	for b.Loop() {
		var txs []*wire.MsgTx
		for weight := int64(0); weight < blockchain.MaxBlockWeight-3000; {
			i := len(txs)
			txs = append(txs, chaintest.Split(coins[i], 2))
			coins[i], weight = chaintest.Output(txs[i], i%2), weight+blockchain.GetTransactionWeight(btcutil.NewTx(txs[i]))
		}
		d := c.Draft(c.tip, txs...)
		c.Seal(d)

		start := time.Now()
		c.tip = c.Add(d.Header)
		Must(c.Ledger.Accept(c.tip, txs))
		middle := time.Now()
		_, _, err := c.judge.ProcessBlock(btcutil.NewBlock(d.Header.Block(txs)), blockchain.BFNone)
		Check(err)
		ours, theirs = ours+middle.Sub(start), theirs+time.Since(middle)
	}
	b.ReportMetric(theirs.Seconds()*1e3/float64(b.N), "btcd-ms")
	b.ReportMetric(float64(ours)/float64(theirs), "ratio")
}
