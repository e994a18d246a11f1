package chain_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// The index trusts its caller to have verified a proof, so any body will do here.
func badCode(e *chain.Entry, set ...int) *chain.Proof {
	return &chain.Proof{Block: e.Hash, Reason: chain.BadCode, Body: (&cmt.BadCodeProof{StoppingSet: set}).Bytes()}
}

func TestVerdictsAgreeWithAModel(t *testing.T) {
	type facts struct{ available, suspended, condemned, doubted bool }
	for seed := range uint64(5) {
		c, random := chaintest.New(t, config.Light), rand.New(rand.NewPCG(seed, 0))
		miner := chaintest.New(t, config.Light) // it must not hear of the made-up stopping sets
		entries := []*chain.Entry{c.Index.Tip()}
		model := map[*chain.Entry]*facts{entries[0]: {available: true}}
		agree := func(x *chain.Index) {
			t.Helper()
			var tip, header int32
			for _, e := range entries {
				accepted, rejected, final := true, false, false
				for at := e; at != nil; at = at.Parent {
					f := model[at]
					rejected, final, accepted = rejected || f.suspended || f.condemned, final || f.condemned, accepted && f.available && !f.doubted
				}
				accepted = accepted && !rejected
				if s := x.State(x.Lookup(e.Hash)); s.Accepted != accepted || (s.Fault != nil) != rejected || s.Reason.Final() != final {
					t.Fatalf("seed %d: block at height %d is %+v", seed, e.Height, s)
				}
				if accepted {
					tip = max(tip, e.Height)
				}
				if !rejected {
					header = max(header, e.Height)
				}
			}
			if x.Tip().Height != tip || x.BestHeader().Height != header || !x.State(x.Tip()).Accepted {
				t.Fatalf("seed %d: tip %d and header %d, want %d and %d", seed, x.Tip().Height, x.BestHeader().Height, tip, header)
			}
		}
		for step := range 300 {
			e := entries[len(entries)-1-random.IntN(min(len(entries), 12))]
			switch action := random.IntN(40); {
			case action < 8 || e.Parent == nil:
				e = c.Add(Must(miner.Index.Header(miner.Mine(miner.Index.Lookup(e.Hash)))))
				entries, model[e] = append(entries, e), &facts{}
			case action < 10 && model[e].available:
				Check(c.Index.Verdicts.Doubt(e))
				model[e].doubted = true
			case action < 15:
				Check(c.Index.Verdicts.Dispel(e))
				model[e].doubted = false
			case action < 26:
				Check(c.Index.Verdicts.MarkAvailable(new(store.Batch), e))
				model[e].available = true
			case action < 29:
				model[e].suspended = Must(c.Index.Proofs.Add(e, badCode(e, step))) || model[e].suspended
			case action < 39:
				proofs, _ := c.Index.Proofs.Challenges(e)
				Check(c.Index.Proofs.Answer(e, len(proofs)))
				model[e].suspended = false
			default:
				Must(c.Index.Proofs.Add(e, &chain.Proof{Block: e.Hash, Reason: chain.IncorrectCoding}))
				model[e].condemned = true
			}
			agree(c.Index)
		}
		tip, notices := c.Index.Tip().Hash, c.Index.Proofs.Notices(0, 1000)
		c.Close()
		reopened := chaintest.Open(t, c.Dir, config.Light, config.Regtest()).Index
		agree(reopened)
		if reopened.Tip().Hash != tip || !slices.Equal(reopened.Proofs.Notices(0, 1000), notices) {
			t.Errorf("seed %d: the tip or the proofs changed in a restart", seed)
		}
	}
}

func TestEveryStoppingSetMustBeAnswered(t *testing.T) {
	c := chaintest.New(t, config.Light)
	e := c.Mine(c.Index.Tip())
	Check(c.Index.Verdicts.MarkAvailable(new(store.Batch), e))
	Must(c.Index.Proofs.Add(e, badCode(e, 1, 2)))
	Must(c.Index.Proofs.Add(e, badCode(e, 2, 3)))
	if Check(c.Index.Proofs.Answer(e, 1)); c.Index.Tip() == e {
		t.Error("answering a decoy lifted the rejection")
	}
	if Check(c.Index.Proofs.Answer(e, 2)); c.Index.Tip() != e {
		t.Error("answering both did not")
	}
	if Must(c.Index.Proofs.Add(e, badCode(e, 1, 3))) || c.Index.Tip() != e {
		t.Error("a set of symbols already obtained rejected the block again")
	}
}

func TestBadCodeProofsLeaveSettledBlocksAlone(t *testing.T) {
	brief := config.Regtest()
	brief.ChallengeWindow = -1
	for role, network := range map[config.Role]*config.Network{config.Full: config.Regtest(), config.Light: brief} {
		c := chaintest.Open(t, t.TempDir(), role, network)
		e := c.Mine(c.Index.Tip())
		Check(c.Index.Verdicts.MarkAvailable(new(store.Batch), e))
		if !Must(c.Index.Proofs.Add(e, badCode(e, 1))) || Must(c.Index.Proofs.Add(e, badCode(e, 2))) || c.Index.Tip() != e {
			t.Errorf("%s: want the code noted once, and the block kept", role)
		}
		if updates, generations := c.Index.Proofs.CodeUpdates(e); len(updates) != 1 || generations[0] != 1 {
			t.Errorf("%s: the next header would carry %v", role, updates)
		}
	}
}

func TestAncestors(t *testing.T) {
	c := chaintest.New(t, config.Light)
	tip := c.Extend(c.Index.Tip(), 70)
	for from := tip; from != nil; from = from.Parent {
		for want := from; want != nil; want = want.Parent {
			if from.Ancestor(want.Height) != want {
				t.Fatalf("ancestor %d of %d is wrong", want.Height, from.Height)
			}
		}
	}
	if path := tip.Path(68, 10); len(path) != 3 || path[2] != tip || len(tip.Path(71, 10)) != 0 || tip.Ancestor(71) != nil {
		t.Error("a path runs past the tip")
	}
}

func TestForgettingKeepsWhatMatters(t *testing.T) {
	c := chaintest.New(t, config.Light)
	root := c.Index.Tip()
	goal, junk, proved, sampled := c.Extend(root, 9), c.Extend(root, 20), c.Extend(root, 2), c.Extend(root, 3)
	Must(c.Index.Proofs.Add(proved, &chain.Proof{Block: proved.Hash, Reason: chain.Fraud}))
	Check(c.Index.Verdicts.MarkAvailable(new(store.Batch), sampled))
	Check(c.Index.Pruner.Forget(map[*chain.Entry]int{goal: 5}))
	if err := c.Index.Verdicts.MarkAvailable(new(store.Batch), junk); !errors.Is(err, chain.ErrForgotten) {
		t.Errorf("a verdict on a dropped header: %v", err)
	}
	c.Close()
	for _, x := range []*chain.Index{c.Index, chaintest.Open(t, c.Dir, config.Light, config.Regtest()).Index} {
		if x.Verdicts.Bare() != 5+2+2 || x.BestHeader().Hash != goal.Ancestor(5).Hash || x.Lookup(junk.Ancestor(1).Hash) != nil {
			t.Errorf("%d bare headers, the best at height %d", x.Verdicts.Bare(), x.BestHeader().Height)
		}
	}
}

func TestContendersGoByWorkAndNotByArrival(t *testing.T) {
	c := chaintest.New(t, config.Light)
	tip := c.Extend(c.Index.Tip(), 150)
	for _, e := range tip.Path(1, 150) {
		Check(c.Index.Verdicts.MarkAvailable(new(store.Batch), e))
	}
	first, second, spoiled := c.Mine(tip), c.Mine(tip), c.Extend(tip, 4)
	Must(c.Index.Proofs.Add(spoiled.Parent, &chain.Proof{Block: spoiled.Parent.Hash, Reason: chain.Fraud}))
	barely := c.Mine(tip.Ancestor(5))
	for range 20 {
		c.Mine(tip.Ancestor(4)) // one block beyond the margin
	}
	if got, want := c.Index.Contenders(), []*chain.Entry{spoiled.Ancestor(152), first, second, barely}; !slices.Equal(got, want) {
		t.Errorf("got %d contenders, want %d in order", len(got), len(want))
	}
	if spoiled.Fork(barely) != tip.Ancestor(5) || tip.Fork(first) != tip || tip.Fork(c.Mine(tip.Ancestor(0))).Height != 0 {
		t.Error("a fork is misplaced")
	}
}

// The proof may come before any peer has said that the clock is wrong.
func TestOnlyAFinalBlockIsImmuneToABadCodeProofAtStart(t *testing.T) {
	for _, final := range []bool{false, true} {
		InVirtualTime(t, func(t *testing.T) {
			c := chaintest.New(t, config.Light)
			e := c.Mine(c.Index.Tip())
			Check(c.Index.Verdicts.MarkAvailable(new(store.Batch), e))
			c.Close()
			time.Sleep(2 * c.Index.Network().ChallengeWindow) // or so the clock says at the next start
			c = chaintest.Open(t, c.Dir, config.Light, c.Index.Network())
			if e = c.Index.Lookup(e.Hash); final {
				c.Index.Verdicts.MarkFinal(e)
			}
			if Must(c.Index.Proofs.Add(e, badCode(e, 1))); c.Index.State(e).Accepted != final {
				t.Errorf("final: %v; the block is %+v", final, c.Index.State(e))
			}
		})
	}
}
