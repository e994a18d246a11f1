package sim

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spar-node/spar/internal/peering/samplemsg"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// forwarding is ample for a light node's samples to reach a peer that it is connected to.
const forwarding = 5 * time.Second

// Light nodes come one at a time and leave, so only the full node's pool can add up their
// samples. Between them come samples of junk blocks whose trees are the largest there are.
func TestPoolFlush(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, withoutDisputes(t), []Option{NoTopUp}, func(s *stage) {
			rogue := s.Rogue(s.honest)
			var junk []samplemsg.Answer
			for attack && len(junk) < 5 {
				b := rogue.MinePadded(rogue.Genesis(), Invented, s.Network.MaxPayload/2)
				rogue.Tell(b, s.honest)
				q := b.Tree.Commitment().RandomQuery(nil)
				junk = append(junk, samplemsg.Answer{Request: samplemsg.Request{Block: b.Hash, Query: q}, Sample: Must(b.Tree.Sample(q))})
			}
			invalid := rogue.Mine(s.base, Invented)
			rogue.Tell(invalid, s.honest)
			rogue.Claim(invalid.Entry)

			// Sixteen draw 89% of the symbols, and about 55% are enough.
			for i := 0; i < 16 && s.honest.Verdict(invalid.Entry) != "fraud"; i++ {
				light := s.Light(To(s.honest), trusting(s.base))
				time.Sleep(forwarding)
				light.Close()
				if attack {
					Must(rogue.Host.Request(s.T.Context(), s.honest.Host.ID(), p2p.Forward, samplemsg.EncodeAnswers(junk...)))
				}
			}
			s.expect(forwarding, invalid, "fraud", s.honest)
		})
	})
}

// A sample of a block whose header the light node has dropped is one that its peer cannot
// take. That must not stop the others.
func TestForwardJam(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, withoutDisputes(t), []Option{NoTopUp}, func(s *stage) {
			light := s.light()
			rogue := s.Rogue(light)
			s.honest.Close() // so that it never hears of the bait

			// Another full peer that lacks the bait keeps its sample in the outbox.
			s.Rogue(light)
			bait := rogue.Mine(rogue.Genesis(), Invented)
			var bitten atomic.Bool
			rogue.Serve(func(ctx context.Context, ask Ask) bool {
				return SamplesOnly(ctx, ask) && (ask.Block != bait || !bitten.Swap(true))
			})
			rogue.Tell(bait, light)
			rogue.Claim(bait.Entry)
			Eventually(s.T, "one sample is answered", bitten.Load)
			rogue.Claim(rogue.Genesis())
			time.Sleep(2 * forwarding) // until gossip has forgotten it too
			if attack {
				Check(light.Index.Pruner.Forget(nil)) // as a flood of headers would make it
			}

			s.honest = s.honest.Restart()
			Eventually(s.T, "the light node has its peer back", func() bool { return light.Sync.Role(s.honest.Host.ID()) != "" })
			invalid := rogue.Mine(s.base, Invented)
			rogue.Tell(invalid, light)
			rogue.Claim(invalid.Entry)
			s.expect(forwarding, invalid, "available", light)
			if !Within(forwarding, func() bool { return s.pooled(invalid) >= fewestSymbols }) {
				s.T.Errorf("the full node got %d symbols", s.pooled(invalid))
			}
		})
	})
}

// fewestSymbols is far below the 33 of 256 that 35 samples hit on average.
const fewestSymbols = 20

// While the honest peer is away, a rogue is the light node's only full peer, and it claims
// the block. That must not make the samples needless.
func TestHonestPeerRestarts(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, withoutDisputes(t), []Option{NoTopUp}, func(s *stage) {
			light := s.light()
			rogue := s.Rogue(map[bool]*Node{false: s.honest, true: light}[attack])
			invalid := rogue.Mine(s.base, Invented)
			rogue.Tell(invalid, light, s.honest)
			rogue.Claim(invalid.Entry)
			s.expect(forwarding, invalid, "available", light)
			time.Sleep(forwarding)
			before := s.pooled(invalid)

			s.honest.Kill()
			time.Sleep(forwarding)
			s.honest = s.honest.Restart()
			if !Within(reconnect+forwarding, func() bool { return s.pooled(invalid) >= max(before, fewestSymbols) }) {
				s.T.Errorf("the full node had %d symbols, and has %d after its restart", before, s.pooled(invalid))
			}
		})
	})
}
