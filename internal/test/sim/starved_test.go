package sim

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// A juggler is a witness that has had three of its blocks doubted. It gives one of them to the
// honest peer, and claims the other two in turns. Each then comes back to the light node's
// schedule as a new doubt with a claimer.
type juggler struct {
	*Rogue
	light    *Node
	juggling atomic.Bool
	lead     atomic.Pointer[Block] // a block that it claims throughout, and serves whole
}

// juggle costs the attacker 19 blocks once. The honest peer's tip is then a valid block that
// the light node has in doubt.
func (s *stage) juggle() *juggler {
	light, rogue := s.besideARogue()
	j := &juggler{Rogue: rogue, light: light}
	rogue.Serve(Only(SamplesOnly, light))
	var withheld [3]*Block
	for i := range withheld {
		withheld[i] = rogue.MinePadded(s.base, Paying, 100_000)
		s.lead(light, rogue, withheld[i])
		s.expect(time.Minute, withheld[i], "pending", light)
	}
	good, decoys := withheld[2], withheld[:2]
	// These fill the places of the contenders, so that a decoy is a goal only while it is claimed.
	for range 16 {
		rogue.Tell(rogue.Mine(good.Entry, Bare), light)
	}
	time.Sleep(time.Minute)

	var tried atomic.Pointer[Block]
	j.juggling.Store(true)
	rogue.Serve(Only(func(ctx context.Context, ask Ask) bool {
		lead := j.lead.Load()
		for i, decoy := range decoys {
			if ask.Protocol == p2p.Symbols && ask.Block == decoy && j.juggling.Load() && tried.Swap(decoy) != decoy {
				tips := []*chain.Entry{decoys[1-i].Entry}
				if lead != nil {
					tips = append([]*chain.Entry{lead.Entry}, tips...)
				}
				rogue.Claim(tips...)
			}
		}
		return ask.Block == lead || SamplesOnly(ctx, ask)
	}, light))
	rogue.Claim(decoys[0].Entry)
	time.Sleep(time.Minute)
	Must(s.honest.Full.Submit(good.Header, good.Txs))
	return j
}

// The honest peer holds the block, claims it and builds on it, so the light node must ask for it.
func TestOtherDoubtsHoldUpNoHonestChain(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), []Option{NoTopUp}, func(s *stage) {
			j := s.juggle()
			j.juggling.Store(attack)
			tip := s.mine(s.honest, 5)
			if !Within(30*time.Minute, func() bool { return j.light.Index.Tip().Hash == tip.Hash }) {
				s.T.Errorf("after 30m the light node is at height %d, and says %s of its honest peer's tip at %d",
					j.light.Index.Tip().Height, j.light.Verdict(tip), tip.Height)
			}
		})
	})
}

// Once its own chain is a margin ahead, the honest peer refuses offers from the fork on which the
// light node is held. It must go on counting all the same.
func TestABlockBelowTheMarginIsNeverFinal(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, shortWindow(t), []Option{NoTopUp}, func(s *stage) {
			j := s.juggle()
			s.mine(s.honest, map[bool]int{false: 135, true: 150}[attack])
			time.Sleep(10 * time.Second)
			bad := j.MinePadded(s.base, Invented, 100_000)
			j.lead.Store(bad)
			j.Say(Status{Tips: []*chain.Entry{bad.Entry}})
			if Within(2*time.Minute, func() bool { return j.light.Index.Tip().Hash == bad.Hash }) {
				s.requireUndone(5*patience, bad, j.light)
			}
		})
	})
}
