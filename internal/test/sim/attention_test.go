package sim

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/fraud"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// Junk headers must not take a full node's attention off the chain that light nodes follow.
func TestUnwatchedChain(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, withoutDisputes(t), nil, func(s *stage) {
			lights := []*Node{s.light(), s.light()}
			rogue := s.Rogue(lights...) // and no peer of the full node
			// The first seen wins a tie, so the decoy stays the best header.
			rogue.Tell(rogue.Mine(s.base, Bare), s.honest)
			invalid := rogue.Mine(s.base, Invented)
			rogue.Tell(invalid, s.honest)
			accomplice := s.Rogue(s.honest)
			time.Sleep(2 * time.Second) // for the gossip mesh
			for i := 0; attack && i < 16; i++ {
				accomplice.Tell(accomplice.Mine(accomplice.Genesis(), Bare), s.honest)
			}
			rogue.Claim(invalid.Entry)
			s.expect(30*time.Second, invalid, "fraud", append(lights, s.honest)...)
		})
	})
}

// A proof that a light node cannot check must not hide those after it in its peer's log.
func TestProofCursor(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, withoutDisputes(t), nil, func(s *stage) {
			miner := s.Rogue()
			plant := func(parent *chain.Entry, kind Kind) *chain.Entry {
				b := miner.Mine(parent, kind)
				e, _, err := s.honest.Index.Add(b.Header)
				if Check(err); kind == Overpaid {
					Must(s.honest.Index.Proofs.Add(e, Must(fraud.FromHeader(s.honest.Index, e))))
				}
				return b.Entry
			}
			// A node drops so many headers of a rejected chain before it has come to their end.
			tip := plant(miner.Genesis(), Overpaid)
			for attack && tip.Height < spareHeaders+strangersLead+300 {
				tip = plant(tip, Bare)
			}
			plant(tip, Overpaid)
			for range noticesInAReply {
				plant(miner.Genesis(), Overpaid)
			}

			rogue := s.Rogue()
			for _, e := range s.base.Path(1, int(s.base.Height)) {
				rogue.Add(Must(s.honest.Index.Header(e)))
			}
			invalid := rogue.Mine(s.base, Missigned)
			if _, err := s.honest.Full.Submit(invalid.Header, invalid.Txs); s.honest.Verdict(invalid.Entry) != "fraud" {
				s.T.Fatalf("the full node has no proof: %v", err)
			}
			rogue.Claim(invalid.Entry)
			s.expect(15*time.Second, invalid, "fraud", s.Light(To(s.honest), To(rogue), trusting(s.base)))
		})
	})
}

// A header that one node alone knows would mark its requests, even through Tor.
func TestSilentHeader(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			victim, other := s.light(), s.light()
			rogue := s.Rogue(victim)
			// The decoy stays the victim's best header, which its peers would pull.
			rogue.Tell(rogue.Mine(s.base, Bare), victim, s.honest)
			withheld := rogue.Mine(s.base, Paying)
			var early atomic.Int64
			rogue.Serve(Only(func(ctx context.Context, ask Ask) bool {
				if slices.ContainsFunc([]*Node{s.honest, other}, func(n *Node) bool { return n.Index.Lookup(withheld.Hash) == nil }) {
					early.Add(1)
				}
				return SamplesOnly(ctx, ask)
			}, victim))
			if attack {
				rogue.Slip(victim, rogue.Mine(rogue.Genesis(), Bare), withheld)
			} else {
				rogue.Tell(withheld, victim)
			}
			rogue.Claim(withheld.Entry)
			s.expect(10*time.Second, withheld, "available", victim)
			if early.Load() > 0 {
				s.T.Errorf("the victim made %d requests before the others had the header", early.Load())
			}
			if attack {
				s.expect(time.Minute, withheld, "pending", victim, other, s.honest)
			}
		})
	})
}
