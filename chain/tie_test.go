package chain_test

import (
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// tieRounds lets the hashes fall either way.
const tieRounds = 16

func acceptLater(c *chaintest.Chain, parent *chain.Entry) *chain.Entry {
	time.Sleep(time.Second)
	e := c.Mine(parent)
	Check(c.Index.Verdicts.MarkAvailable(new(store.Batch), e))
	return e
}

func TestARollbackReturnsToTheFirstOfEqualChains(t *testing.T) {
	InVirtualTime(t, func(t *testing.T) {
		c := chaintest.New(t, config.Light)
		for range tieRounds {
			first := acceptLater(c, c.Index.Tip())
			bad := acceptLater(c, acceptLater(c, first.Parent))
			if Must(c.Index.Proofs.Add(bad, &chain.Proof{Block: bad.Hash, Reason: chain.Fraud})); c.Index.Tip() != first {
				t.Fatalf("at height %d it has changed sides", first.Height)
			}
		}
	})
}

// Full peers hold the block, so they never left the first chain.
func TestALiftedRollbackReturnsToTheFirstOfEqualChains(t *testing.T) {
	replay := func(x *chain.Index, e *chain.Entry) {
		Must(x.Proofs.Add(e, badCode(e, 1)))
		Check(x.Proofs.Answer(e, 1))
	}
	for name, interrupt := range map[string]func(x *chain.Index, first *chain.Entry){
		"bad code of its parent": func(x *chain.Index, first *chain.Entry) { replay(x, first.Parent) },
		"doubt of its parent": func(x *chain.Index, first *chain.Entry) {
			Check(x.Verdicts.Doubt(first.Parent))
			Check(x.Verdicts.Dispel(first.Parent))
		},
		"its parent invalidated": func(x *chain.Index, first *chain.Entry) {
			Check(x.Verdicts.Invalidate(first.Parent))
			Must(x.Verdicts.Reconsider(first.Parent))
		},
	} {
		t.Run(name, func(t *testing.T) {
			InVirtualTime(t, func(t *testing.T) {
				c := chaintest.New(t, config.Light)
				first := acceptLater(c, acceptLater(c, c.Index.Tip()))
				acceptLater(c, first.Parent)
				if interrupt(c.Index, first); c.Index.Tip() != first {
					t.Error("it has changed sides")
				}
			})
		})
	}
}

// A light node samples several blocks at once, so a parent can be the last to have its samples.
func TestTheFirstOfEqualChainsWinsWhenTheirParentComesLast(t *testing.T) {
	InVirtualTime(t, func(t *testing.T) {
		c := chaintest.New(t, config.Light)
		for range tieRounds {
			parent := c.Mine(c.Index.Tip())
			first := acceptLater(c, parent)
			second := acceptLater(c, parent)
			time.Sleep(time.Second)
			if Check(c.Index.Verdicts.MarkAvailable(new(store.Batch), parent)); c.Index.Tip() != first {
				t.Fatalf("at height %d the second has won", first.Height)
			}
			bad := acceptLater(c, second)
			if Must(c.Index.Proofs.Add(bad, &chain.Proof{Block: bad.Hash, Reason: chain.Fraud})); c.Index.Tip() != first {
				t.Fatalf("at height %d a rollback has changed sides", first.Height)
			}
		}
	})
}

// A proof is synced to disk, and the tip that follows from it is written later and is not.
func TestAPowerCutAfterARollbackChangesNoTip(t *testing.T) {
	InVirtualTime(t, func(t *testing.T) {
		c := chaintest.New(t, config.Light)
		for range tieRounds {
			first := acceptLater(c, c.Index.Tip())
			bad := acceptLater(c, acceptLater(c, first.Parent))
			Must(c.Index.Proofs.Add(bad, &chain.Proof{Block: bad.Hash, Reason: chain.Fraud}))
			Check(c.DB.Put(store.Meta, []byte("tip"), bad.Hash[:]))
			c.Close()
			if c = chaintest.Open(t, c.Dir, config.Light, c.Index.Network()); c.Index.Tip().Hash != first.Hash {
				t.Fatalf("at height %d it has changed sides", first.Height)
			}
		}
	})
}

func TestNoTieTakesANodeOffItsFinalBlock(t *testing.T) {
	InVirtualTime(t, func(t *testing.T) {
		c := chaintest.New(t, config.Light)
		first := acceptLater(c, c.Index.Tip())
		final, bad := acceptLater(c, first.Parent), c.Mine(first)
		Must(c.Index.Proofs.Add(first, badCode(first, 1)))
		if Check(c.Index.Proofs.Answer(first, 1)); c.Index.Tip() != final {
			t.Error("it has left its tip for an equal one")
		}
		c.Index.Verdicts.MarkFinal(final)
		Check(c.Index.Verdicts.MarkAvailable(new(store.Batch), bad))
		if Must(c.Index.Proofs.Add(bad, &chain.Proof{Block: bad.Hash, Reason: chain.Fraud})); c.Index.Tip() != final {
			t.Error("after a rollback it has not returned")
		}
	})
}
