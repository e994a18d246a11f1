package sim

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	. "github.com/spar-node/spar/internal/test/nettest"
	"github.com/spar-node/spar/p2p"
)

// besideARogue starts a light node that dials the honest peer and a rogue. The rogue has no
// other peer, so the honest one hears of its blocks only from the light node.
func (s *stage) besideARogue() (*Node, *Rogue) {
	rogue := s.Rogue()
	light := s.light(To(rogue), fewSamples)
	rogue.Learn(s.Net, s.base)
	return light, rogue
}

func extend(rogue *Rogue, tip *Block, blocks int) *Block {
	for range blocks {
		tip = rogue.Mine(tip.Entry, Empty)
	}
	return tip
}

// lead has a light node accept a rogue's chain, which it follows unless that would undo a final block.
func (s *stage) lead(light *Node, rogue *Rogue, tip *Block) {
	s.T.Helper()
	rogue.Say(Status{Tips: []*chain.Entry{tip.Entry}})
	rogue.Claim(tip.Entry)
	if !Within(time.Minute, func() bool { return light.Index.Heaviest().Hash == tip.Hash }) {
		s.T.Fatal("the light node does not follow the rogue")
	}
}

// requireUndone fails if a light node calls a block final, or still has it after a bound.
func (s *stage) requireUndone(bound time.Duration, b *Block, light *Node) {
	s.T.Helper()
	start, e := time.Now(), light.Index.Lookup(b.Hash)
	Within(bound, func() bool { return light.Light.Final(e) || !light.Index.State(e).Accepted })
	if light.Index.State(e).Accepted {
		s.T.Errorf("after %v the light node says %s, final: %v; its honest peer says %s, and is connected: %v",
			time.Since(start), light.Verdict(e), light.Light.Final(e), s.honest.Verdict(e), light.Host.IsPeer(s.honest.Host.ID()))
	}
}

// The honest peer's locator is sparse, so it asks for headers from below the fork. The light
// node has pruned those.
func TestAForkBelowThePrunedHeadersReachesTheWitness(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		depth := map[bool]int{false: 120, true: 135}[attack]
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			light, rogue := s.besideARogue()
			rogue.Serve(Only(Everything, light))
			tip := s.honest.Mine(depth)
			s.AwaitTip(tip, light)
			rogue.Claim(rogue.Learn(s.Net, tip))
			time.Sleep(10 * time.Second)
			bad := rogue.MinePadded(s.base, Missigned, 100_000)
			s.lead(light, rogue, extend(rogue, bad, depth+1))
			s.requireUndone(20*time.Minute, bad, light)
		})
	})
}

// The same with a fork three blocks deep, shown while the honest peer is away for a moment.
func TestALongForkShownDuringARestartReachesTheWitness(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			light, rogue := s.besideARogue()
			rogue.Serve(Only(Everything, light))
			s.AwaitTip(s.honest.Mine(3), light)
			time.Sleep(10 * time.Second)
			s.honest.Close()
			bad := rogue.MinePadded(s.base, Missigned, 100_000)
			s.lead(light, rogue, extend(rogue, bad, map[bool]int{false: 120, true: 135}[attack]))
			time.Sleep(5 * time.Second)
			s.honest = s.honest.Restart()
			s.requireUndone(20*time.Minute, bad, light)
		})
	})
}

// A witness that is dialled late heeds a block far below its own tip only for the work on it. The fork
// is at genesis, so that no locator is to blame.
func TestAForkBelowItsMarginReachesANewWitness(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		depth := map[bool]int{false: 135, true: 150}[attack]
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			s.honest.Mine(depth)
			rogue := s.Rogue()
			light := s.Light(To(rogue), fewSamples)
			rogue.Serve(Only(Everything, light))
			bad := rogue.MinePadded(rogue.Genesis(), Invented, 100_000)
			s.lead(light, rogue, extend(rogue, bad, depth+10))
			time.Sleep(10 * time.Second)
			light.Connect(s.honest)
			s.requireUndone(20*time.Minute, bad, light)
		})
	})
}

// A liar says that it lacks an old block, claims it all the same, and stalls when it is asked
// for the pruned header. The honest peer is there throughout.
func TestAStalledHeaderUndoesNoFinalBlock(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			old, tip := s.base, s.honest.Mine(135)
			rogue := s.Rogue(s.honest)
			rogue.Claim(rogue.Learn(s.Net, tip))
			light := s.Light(To(rogue), trusting(tip))
			s.AwaitTip(tip, light)
			light.Connect(s.honest)
			if !Within(15*time.Minute, func() bool { return light.Light.LastFinal().Hash == tip.Hash }) || !pruned(light, old) {
				s.T.Fatal("the chain is not final and pruned")
			}
			rogue.Host.Handle(p2p.Headers, func(ctx context.Context, _ peer.ID, _ []byte) ([]byte, error) {
				if attack {
					<-ctx.Done()
				}
				return nil, errors.New("no")
			})
			rogue.Say(Status{Holds: func(e *chain.Entry) bool { return e.Height < old.Height }})
			if Within(15*time.Minute, func() bool { return light.Index.Tip().Hash != tip.Hash }) {
				next := s.honest.Mine(1)
				back := Within(30*time.Minute, func() bool { return light.Index.Tip().Hash == next.Hash })
				s.T.Errorf("final blocks went back to pending; recovered in 30m: %v; the tip is at %d of %d", back, light.Index.Tip().Height, next.Height)
			}
		})
	})
}

// Two withheld forks take the lead in turns, so that each case is closed before its fetch fails.
func TestTwoForksInTurnAreDoubted(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			light, rogue := s.besideARogue()
			rogue.Serve(Only(SamplesOnly, light))
			roots := []*Block{rogue.MinePadded(s.base, Missigned, 100_000), rogue.MinePadded(s.base, Invented, 100_000)}
			tips := []*Block{roots[0], roots[1]}
			for turn := range 40 {
				i := 0
				if attack {
					i = turn % 2
				}
				tips[i] = extend(rogue, tips[i], 1+min(turn, 1))
				rogue.Tell(tips[i], light)
				rogue.Claim(tips[i].Entry, tips[1-i].Entry)
				if time.Sleep(8 * time.Second); len(light.Index.Verdicts.Doubted()) > 0 {
					return
				}
			}
			s.T.Errorf("after 320s and %d disputes the blocks are %s and %s", light.Light.Totals().Disputes.Load(), light.Verdict(roots[0].Entry), light.Verdict(roots[1].Entry))
		})
	})
}

// A witness moves on even on a fork with less work than it has held before.
func TestAWitnessThatTakesEveryOfferGoesOnCounting(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		const length = 70
		network := QuickRegtest(t)
		network.ChallengeWindow = time.Minute
		onStage(t, network, []Option{NoTopUp}, func(s *stage) {
			light, rogue := s.besideARogue()
			if attack {
				s.AwaitTip(s.honest.Mine(length), light)
			}
			time.Sleep(10 * time.Second)
			rogue.Serve(Only(func(ctx context.Context, ask Ask) bool { return ask.Block.Kind.Valid() || SamplesOnly(ctx, ask) }, light))
			parent := s.base
			for range length {
				parent = rogue.MinePadded(parent, Paying, 30_000).Entry
			}
			bad := rogue.MinePadded(parent, Missigned, 100_000)
			s.lead(light, rogue, bad)
			s.requireUndone(30*time.Minute, bad, light)
		})
	})
}
