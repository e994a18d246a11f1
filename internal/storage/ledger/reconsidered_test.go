package ledger_test

import (
	"testing"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// btcd writes down what it has reconsidered only if that moves its tip.
func TestAReconsideredSideBlockTakesAChildAfterARestart(t *testing.T) {
	for _, restarted := range []bool{false, true} {
		c := chaintest.New(t, config.Full)
		left := c.Extend(c.Index.Tip(), 2)
		Check(c.Ledger.Invalidate(left))
		c.Extend(left.Parent, 2)
		if Check(c.Ledger.Reconsider(left)); restarted {
			c, _ = reopen(t, c)
		}
		child := c.Draft(c.Index.Lookup(left.Hash))
		c.Seal(child)
		if _, err := c.Ledger.Accept(c.Add(child.Header), nil); err != nil {
			t.Errorf("restarted: %t; a valid block is refused: %v", restarted, err)
		}
	}
}

// This is how scripts make a fork. A rebuild reads the whole chain, and takes no block meanwhile.
func TestReconsideringOneOfTwoEqualTipsRebuildsNothing(t *testing.T) {
	c := chaintest.New(t, config.Full)
	c.Extend(c.Index.Tip(), 3)
	c, rebuilds := reopen(t, c)
	const rounds = 4
	for range rounds {
		first := c.Extend(c.Index.Tip(), 2) // so that its parent has no rival
		Check(c.Ledger.Invalidate(first))
		c.Mine(first.Parent)
		if Check(c.Ledger.Reconsider(first)); c.Ledger.BtcdTip() != c.Index.Tip().Hash {
			t.Fatal("btcd is on another chain")
		}
	}
	if rebuilds.Len() > 0 {
		t.Errorf("%d rebuilds in %d rounds", rebuilds.Len(), rounds)
	}
}
