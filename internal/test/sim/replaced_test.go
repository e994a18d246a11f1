package sim

import (
	"context"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// The honest peer has three blocks on a final one, and has stored a stale fork of two from below it.
// While it restarts, a liar has those three pend. In the control the fork has one block.
func TestAStaleForkUndoesNoFinalBlock(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			liar := s.Rogue()
			light := s.light(To(liar), AlwaysSampling, fewSamples)
			liar.Learn(s.Net, s.base)
			liar.Say(Status{Holds: holdsAll})
			publish := func(parent *chain.Entry, padding int) *Block {
				b := liar.MinePadded(parent, Paying, padding)
				Must(s.honest.Full.Submit(b.Header, b.Txs))
				s.expect(time.Minute, b, "available", light)
				return b
			}
			final := publish(s.base, 30_000)
			e := light.Index.Lookup(final.Hash)
			if !Within(2*s.Network.ChallengeWindow, func() bool { return light.Light.Final(e) }) {
				s.T.Fatal("the block is not final")
			}
			tip := publish(publish(publish(final.Entry, 30_000).Entry, 30_000).Entry, 30_000)
			stale := publish(s.base, 31_000)
			if attack {
				stale = publish(stale.Entry, 31_000)
			}
			time.Sleep(disputeDelay)
			if s.honest.Index.Tip().Hash != tip.Hash || light.Index.Tip().Hash != tip.Hash {
				s.T.Fatal("the fork is not stale")
			}

			s.honest.Close()
			start := time.Now()
			liar.Serve(Nothing)
			liar.Say(Status{Holds: func(b *chain.Entry) bool { return b.Height <= final.Height || leadsTo(b, stale.Entry) }})
			if Within(time.Minute, func() bool { return !light.Light.Final(e) }) {
				s.T.Errorf("after %v the final block has left for a chain of height %d; the honest peer's has %d, and keeps it",
					time.Since(start), light.Index.Tip().Height, tip.Height)
			}
			liar.Say(Status{Holds: func(b *chain.Entry) bool { return b.Height < final.Height }})
			s.Await(s.base, "available", light)
			if Within(3*time.Minute, func() bool { return light.Verdict(final.Entry) != "available" }) {
				s.T.Errorf("after %v the block that was final is %s", time.Since(start), light.Verdict(final.Entry))
			}
		})
	})
}

// A heavier invalid fork starts far below the final block, and is shown while the honest peer
// restarts. In the attack a chain of bare headers with more work is the node's best header.
func TestADeepForkBelowTheFinalBlockReachesTheWitness(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, shortWindow(t), nil, func(s *stage) {
			const depth = 150
			light, liar := s.besideARogue()
			liar.Serve(Only(Everything, light))
			tip := s.honest.Mine(depth)
			s.AwaitTip(tip, light)
			liar.Claim(liar.Learn(s.Net, tip))
			if !Within(3*patience, func() bool { return light.Light.LastFinal().Hash == tip.Hash }) {
				s.T.Fatal("the chain is not final")
			}
			s.honest.Close()
			bad := liar.MinePadded(s.base, Missigned, 100_000)
			fork := extend(liar, bad, depth+5)
			s.lead(light, liar, fork)
			liar.Say(Status{Holds: holdsAll})
			liar.Claim(liar.Learn(s.Net, tip)) // or the honest peer would hear of the fork from this claim
			if attack {
				decoy := liar.Mine(tip, Bare)
				for range 8 {
					decoy = liar.Mine(decoy.Entry, Bare)
				}
				liar.Say(Status{Tips: []*chain.Entry{decoy.Entry}, Holds: holdsAll})
				Eventually(s.T, "the decoy is known", func() bool { return light.Index.BestHeader().Hash == decoy.Hash })
			}
			time.Sleep(2 * time.Second)
			s.honest = s.honest.Restart()
			next := s.mine(s.honest, 1)
			if !Within(20*patience, func() bool { return !light.Index.State(light.Index.Lookup(bad.Hash)).Accepted }) {
				s.T.Errorf("the fork is still accepted; the honest peer has its first header: %t; the final height is %d of %d; %q",
					s.honest.Index.Lookup(bad.Hash) != nil, light.Light.LastFinal().Height, next.Height, light.Warnings())
			}
		})
	})
}

// The node restarts with a clock that is an hour fast. Its peer takes four seconds to tell the time.
func TestNothingIsFinalBeforeTheClockIsChecked(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		Virtual(t, QuickRegtest(t), func(n *Net) {
			n.Shortcuts = true
			witness := n.Rogue()
			witness.Host.Handle(p2p.Protocol{Name: "time", Version: 2, MaxReply: 16}, func(ctx context.Context, _ peer.ID, _ []byte) ([]byte, error) {
				if attack {
					notify.Wait(ctx, nil, 4*time.Second)
				}
				return codec.AppendInt(nil, time.Now().Unix()), nil
			})
			b := witness.Mine(witness.Genesis(), Empty)
			witness.Say(Status{Tips: []*chain.Entry{b.Entry}})
			witness.Claim(b.Entry)
			light := n.Light(To(witness))
			n.AwaitTip(b.Entry, light)
			start := time.Now()
			n.Seams.Clock = new(chain.Clock)
			n.Seams.Clock.Shift(time.Hour)
			light = light.Restart(To(witness))
			if Within(time.Minute, func() bool { return light.Light.LastFinal().Hash == b.Hash }) {
				n.T.Errorf("final %v after it was accepted, with a window of %v", time.Since(start), n.Network.ChallengeWindow)
			}
		})
	})
}
