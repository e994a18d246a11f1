package ledger_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestAnInvalidatedTipGivesItsTransactionsBack(t *testing.T) {
	c, fork, coin := funded(t, config.Regtest())
	tx := chaintest.Split(coin, 2)
	paying := c.Mine(fork, tx)
	tip := c.Extend(paying, 2)
	c, rebuilds := reopen(t, c)
	Check(c.Ledger.Invalidate(c.Index.Lookup(paying.Hash)))
	for range 2 {
		if c.Index.Tip().Hash != fork.Hash || c.Ledger.BtcdTip() != fork.Hash || c.Index.BestHeader().Hash != fork.Hash {
			t.Fatalf("the tip is at %d", c.Index.Tip().Height)
		}
		if c.Ledger.MempoolTx(tx.TxHash()) == nil || Must(c.Ledger.Unspent(coin.Point)) == nil || !c.Ledger.BtcdHas(coin.Point) {
			t.Fatal("the payment is not undone")
		}
		if c.Index.Proofs.Count() > 0 || rebuilds.Len() > 0 {
			t.Fatalf("%d proofs and %d rebuilds", c.Index.Proofs.Count(), rebuilds.Len())
		}
		c, rebuilds = reopen(t, c)
	}
	Check(c.Ledger.Reconsider(c.Index.Lookup(tip.Hash)))
	if c.Index.Tip().Hash != tip.Hash || c.Ledger.BtcdTip() != tip.Hash || c.Ledger.MempoolCount() > 0 || rebuilds.Len() > 0 {
		t.Errorf("the tip is at %d, after %d rebuilds", c.Index.Tip().Height, rebuilds.Len())
	}
}

// The forks and ties are those among which btcd, left alone, chooses wrongly.
func TestBtcdFollowsTheOperatorThroughAnyTree(t *testing.T) {
	for seed := range uint64(Scale(2, 40)) {
		random := rand.New(rand.NewPCG(seed, 0))
		c := chaintest.New(t, config.Full)
		blocks, barred := []*chain.Entry{c.Mine(c.Index.Tip())}, []*chain.Entry{}
		for step := range 60 {
			e := blocks[len(blocks)-1-random.IntN(min(len(blocks), 8))]
			switch free := !slices.ContainsFunc(barred, e.Contains); {
			case random.IntN(4) == 0:
				Check(c.Ledger.Invalidate(e))
				barred = append(barred, e)
			case free:
				blocks = append(blocks, c.Mine(e))
			default:
				Check(c.Ledger.Reconsider(e))
				barred = slices.DeleteFunc(barred, func(b *chain.Entry) bool { return b.Contains(e) || e.Contains(b) })
			}
			tip, height := c.Index.Tip(), int32(0)
			for _, b := range blocks {
				if !slices.ContainsFunc(barred, b.Contains) {
					height = max(height, b.Height)
				}
				if reward := (wire.OutPoint{Hash: Must(c.Index.Header(b)).Coinbase.TxHash()}); c.Ledger.BtcdHas(reward) != tip.Contains(b) {
					t.Fatalf("seed %d, step %d: btcd has another chain's coins", seed, step)
				}
			}
			if tip.Height != height || slices.ContainsFunc(barred, tip.Contains) || c.Ledger.BtcdTip() != tip.Hash {
				t.Fatalf("seed %d, step %d: the tip is at %d, want %d", seed, step, tip.Height, height)
			}
		}
	}
}
