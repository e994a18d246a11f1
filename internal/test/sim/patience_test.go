package sim

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/test/chaintest"
	"github.com/spar-node/spar/internal/test/memnet"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

func shortWindow(t *testing.T) *config.Network {
	network := QuickRegtest(t)
	network.ChallengeWindow = challengeWindow
	return network
}

func holdsAll(*chain.Entry) bool { return true }

// The honest peer proves each invalid block at once, as it should. The moments between each offer
// and its next answer add up to more than the node's patience.
func TestAWitnessThatProvesEveryOfferBadGoesOnCounting(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, shortWindow(t), []Option{NoTopUp}, func(s *stage) {
			light, rogue := s.light(fewSamples), s.Rogue()
			time.Sleep(disputeDelay / 10) // so that the two witnesses are asked in turns
			light.Host.AddPeer(Must(light.Settings.ParsePeer(rogue.Address())))
			rogue.Say(Status{Holds: holdsAll})
			rogue.Serve(Only(func(ctx context.Context, ask Ask) bool { return ask.Block.Kind == Missigned || SamplesOnly(ctx, ask) }, light))

			var siblings []*Block
			for range map[bool]int{false: 8, true: 64}[attack] {
				siblings = append(siblings, rogue.MinePadded(s.base, Missigned, 30_000))
			}
			withheld := rogue.MinePadded(s.base, Invented, 30_000)
			for _, batch := range append(slices.Collect(slices.Chunk(siblings, netsync.MaxClaimedTips)), []*Block{withheld}) {
				var tips []*chain.Entry
				for _, b := range batch {
					tips = append(tips, b.Entry)
				}
				rogue.Claim(tips...)
				for _, b := range batch {
					Eventually(s.T, "the block is sampled", func() bool {
						e := light.Index.Lookup(b.Hash)
						return e != nil && light.Index.State(e).Available
					})
				}
			}
			s.requireUndone(10*time.Minute, withheld, light)
		})
	})
}

// A liar disputes a final block, which cannot be had while the honest peer is down.
func TestTwoShortOutagesUndoNoFinalBlock(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			Check(s.honest.Full.SendTx(payFrom(s.honest, s.base)))
			s.base = s.mine(s.honest, 1)
			old, patience := s.base, s.Network.ChallengeWindow
			rogue := s.Rogue()
			light := s.light(To(rogue), AlwaysSampling) // so that it has kept no payload
			rogue.Claim(rogue.Learn(s.Net, old))
			final := func() bool { return light.Light.Final(light.Index.Lookup(old.Hash)) }
			if !Within(2*patience, final) {
				s.T.Fatal("the block is not final")
			}
			outage := func(meanwhile func()) {
				s.honest.Close()
				meanwhile()
				s.honest = s.honest.Restart()
			}

			// The liar is offered the block a few times. During the outage it has to be fetched anew.
			// That fails, and nothing is tried again while the liar stays away.
			rogue.Claim(rogue.Learn(s.Net, old.Parent))
			s.mine(s.honest, 1)
			time.Sleep(2 * time.Minute)
			outage(func() { time.Sleep(patience / 6) })
			if attack {
				rogue.Machine.Crash()
			}
			if Within(2*patience, func() bool { return !final() }) {
				s.T.Fatal("one outage has undone the block")
			}
			outage(func() {
				rogue.Machine.Boot()
				if Within(patience/6, func() bool { return !final() }) {
					s.T.Errorf("a final block is %s, after two outages of %v with %v between them", light.Verdict(old), patience/6, 2*patience)
				}
			})
		})
	})
}

// A liar disputes an old block, and has shown a rival chain of bare headers, so the node must get
// its pruned headers back. The liar sends one at a time, each just before the honest peer would be
// asked. In the control it refuses.
func TestHeadersThatTrickleUndoNoFinalBlock(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, shortWindow(t), nil, func(s *stage) {
			const length = 460
			old, tip := s.base, s.honest.Mine(length)
			rogue := s.Rogue(s.honest)
			rogue.Claim(rogue.Learn(s.Net, tip))
			light := s.Light(To(rogue), trusting(tip))
			s.AwaitTip(tip, light)
			light.Connect(s.honest)
			if !Within(3*patience, func() bool { return light.Light.LastFinal().Hash == tip.Hash }) || !pruned(light, old) {
				s.T.Fatal("the chain is not final and pruned")
			}
			rival := rogue.Mine(rogue.Genesis(), Bare)
			for range length {
				rival = rogue.Mine(rival.Entry, Bare)
			}
			rogue.Say(Status{Tips: []*chain.Entry{rival.Entry}})
			Eventually(s.T, "the rival is known", func() bool { return light.Index.Lookup(rival.Hash) != nil })

			rogue.Host.Handle(p2p.Headers, func(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
				in := codec.NewReader("headers request", request)
				end, locator := rogue.Index.Lookup(in.Hash()), codec.Hashes[chainhash.Hash](in, len(request))
				if !attack || end == nil || len(locator) != 1 {
					return nil, errors.New("no")
				}
				time.Sleep(450 * time.Millisecond)
				header, err := rogue.Index.HeaderBytes(end.Ancestor(rogue.Index.Lookup(locator[0]).Height + 1))
				return codec.AppendStrings(nil, [][]byte{header}), err
			})
			rogue.Say(Status{Holds: func(e *chain.Entry) bool { return e.Height < old.Height }})
			s.AwaitTip(s.honest.Mine(1), light)
			if Within(5*patience, func() bool { return light.Index.Tip().Height < tip.Height }) {
				s.T.Errorf("the final chain of %d blocks is back at %d; the honest peer is connected: %t",
					tip.Height, light.Index.Tip().Height, light.Host.IsPeer(s.honest.Host.ID()))
			}
		})
	})
}

// A claim that was pushed long ago is no fresh answer.
func TestAClaimFromWithinTheWindowMakesNothingFinal(t *testing.T) {
	onStage(t, shortWindow(t), nil, func(s *stage) {
		light := s.light()
		time.Sleep(challengeWindow - 5*time.Second)
		s.Wires.Partition([]*memnet.Host{light.Machine}, []*memnet.Host{s.honest.Machine})
		if Within(2*disputeDelay, func() bool { return light.Light.LastFinal().Height > 0 }) {
			s.T.Error("a block is final, and its witness has said nothing since the window passed")
		}
	})
}

func TestAWitnessThatIsSentAwayHoldsUpNoFinality(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			light := s.light()
			time.Sleep(s.Network.ChallengeWindow - time.Minute)
			rogue := s.Rogue()
			if attack {
				rogue.Host.Handle(p2p.Progress, stall)
				light.Host.AddPeer(Must(light.Settings.ParsePeer(rogue.Address())))
				time.Sleep(disputeDelay)
				Must(Call[*struct{}](light, "disconnectnode", rogue.Address()))
			}
			if !Within(5*time.Minute, func() bool { return light.Light.LastFinal().Hash == s.base.Hash }) {
				s.T.Errorf("5m after disconnectnode the final height is %d of %d, and there are %d witnesses",
					light.Light.LastFinal().Height, s.base.Height, len(light.Light.Witnesses()))
			}
		})
	})
}

// Each key gets itself banned, which frees its slot for the next. The control has one such key.
func TestNewKeysHoldUpFinalityForOnePatienceOnly(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		network := discovering(QuickRegtest(t))
		onStage(t, network, nil, func(s *stage) {
			const rounds = 8
			light, start, banned := s.light(), time.Now(), 0
			for round := range rounds {
				next := time.Now().Add(network.ChallengeWindow / 2)
				if attack || round == 0 {
					rogue := s.Rogue(s.honest)
					rogue.Host.Handle(p2p.Progress, func(context.Context, peer.ID, []byte) ([]byte, error) { return []byte{0xff}, nil })
					if Within(time.Until(next), func() bool { return light.Host.Banned(rogue.Host.ID()) }) {
						banned++
					}
					rogue.Machine.Crash()
				}
				if Within(time.Until(next), func() bool { return light.Light.LastFinal().Hash == s.base.Hash }) {
					return
				}
			}
			s.T.Errorf("after %v nothing is final; %d keys were banned, and the named honest peer holds every block", time.Since(start), banned)
		})
	})
}

// The operator's word is no proof, so the honest peer seems not to take the block.
func TestABlockThatTheWitnessHasInvalidatedIsNeverFinal(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, shortWindow(t), nil, func(s *stage) {
			light := s.light()
			if attack {
				light.Connect(s.Full(To(s.honest)))
			}
			time.Sleep(disputeDelay)
			Check(s.honest.Full.Invalidate(s.base))
			if Within(5*patience, func() bool { return light.Light.LastFinal().Hash == s.base.Hash }) {
				s.T.Errorf("the light node calls a block final of which its honest peer says %s", s.honest.Verdict(s.base))
			}
		})
	})
}

// The node's only peer says that it lacks a block which it has held, and nobody serves it. In the
// control that happens within the window.
func TestADisputeTakesBackNoFinalBlock(t *testing.T) {
	withControl(t, func(t *testing.T, final bool) {
		Virtual(t, shortWindow(t), func(n *Net) {
			n.Shortcuts = true
			rogue := n.Rogue()
			light := n.Light(To(rogue), fewSamples)
			b := rogue.MinePadded(rogue.Genesis(), Invented, 100_000)
			rogue.Say(Status{Tips: []*chain.Entry{b.Entry}})
			rogue.Claim(b.Entry)
			n.AwaitTip(b.Entry, light)
			if final {
				Eventually(n.T, "the block is final", func() bool { return light.Light.LastFinal().Hash == b.Hash })
			}
			rogue.Claim(rogue.Genesis())
			pends := Within(3*patience, func() bool { return light.Verdict(b.Entry) != "available" })
			if disputes := light.Light.Totals().Disputes.Load(); pends == final || disputes == 0 {
				n.T.Errorf("after %d disputes the block is %s", disputes, light.Verdict(b.Entry))
			}
		})
	})
}

// The honest peer moves to a valid chain with more work, of which a named liar says nothing.
func TestAFinalBlockLeavesForAChainThatEveryWitnessHolds(t *testing.T) {
	onStage(t, shortWindow(t), nil, func(s *stage) {
		light, liar := s.besideARogue()
		liar.Claim(liar.Learn(s.Net, s.base))
		Eventually(s.T, "the tip is final", func() bool { return light.Light.LastFinal().Hash == s.base.Hash })
		branch := &chaintest.Chain{Index: s.honest.Index, Ledger: s.honest.Full.Ledger}
		branch.Extend(s.base.Parent, 2)
		tip := s.mine(s.honest, 1)
		s.Await(tip, "available", light)
		for run := range 2 {
			if Within(3*patience, func() bool { return light.Index.Tip().Hash != s.base.Hash }) {
				s.T.Fatalf("in run %d the node has left its final block", run)
			}
			if run == 0 {
				light = light.Restart(To(s.honest), To(liar))
			}
		}
		s.remove(light, liar)
		if !Within(disputeDelay, func() bool { return light.Light.LastFinal().Hash == tip.Hash }) || availability(light, s.base).Final {
			s.T.Errorf("the tip is at %d, and the last final block at %d", light.Index.Tip().Height, light.Light.LastFinal().Height)
		}
	})
}
