package sim

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/fraud"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// justInTime is a little less than the time for which a peer has a download to itself.
const justInTime = 1900 * time.Millisecond

func refuseLate(ctx context.Context, _ peer.ID, _ []byte) ([]byte, error) {
	notify.Wait(ctx, nil, justInTime)
	return nil, errors.New("no")
}

// noticeOf returns the notice of the proof that an honest node will make of a missigned block.
func noticeOf(r *Rogue, bad *Block) chain.Notice {
	trees := func(*chain.Entry) (*cmt.Tree, error) { return bad.Tree, nil }
	return Must(fraud.Prove(r.Index, trees, bad.Entry, fraud.Check{Kind: fraud.Script, Position: 1})).Notice()
}

// A peer lists the true proof's notice over and over, and refuses each request just in time.
// In the control it stalls instead. The light node has named both it and the honest peer.
func TestNoNamedPeerKeepsALargeProofAway(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			rogue := s.Rogue(s.honest)
			rogue.Claim(rogue.Learn(s.Net, s.base))
			light := s.light(To(rogue))
			time.Sleep(5 * time.Second)
			bad := rogue.MinePadded(s.base, Missigned, 400_000)
			if rogue.Host.Handle(p2p.Proof, stall); attack {
				rogue.Host.Handle(p2p.Proof, refuseLate)
			}
			rogue.Say(Status{Notices: slices.Repeat([]chain.Notice{noticeOf(rogue, bad)}, noticesInAReply)})
			rogue.Tell(bad, light, s.honest)
			time.Sleep(3 * time.Second)
			rogue.Serve(Everything)
			rogue.Claim(bad.Entry)
			s.expect(time.Minute, bad, "fraud", s.honest)
			s.expect(5*time.Minute, bad, "fraud", light)
		})
	})
}

// The same from one stranger, against a node whose honest peer has connected to it.
func TestNoStrangerKeepsALargeProofAway(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		inTown(t, func(w *town) {
			r := w.Rogue(w.light)
			time.Sleep(2 * time.Second)
			Check(w.light.Host.RemovePeer(w.honest.Host.ID()))
			w.honest.Connect(w.light)
			time.Sleep(5 * time.Second)
			bad := w.supplier.MinePadded(w.base, Missigned, 400_000)
			if r.Host.Handle(p2p.Proof, stall); attack {
				r.Host.Handle(p2p.Proof, refuseLate)
			}
			r.Say(Status{Notices: slices.Repeat([]chain.Notice{noticeOf(w.supplier, bad)}, noticesInAReply)})
			w.supplier.Tell(bad, w.honest, w.light)
			time.Sleep(3 * time.Second)
			w.supplier.Claim(bad.Entry)
			w.expect(time.Minute, bad, "fraud", w.honest)
			w.expect(2*time.Minute, bad, "fraud", w.light)
		})
	})
}

// A stranger claims an honest block, renews its claim during each request, and refuses just in
// time. The miner has connected to the victim, as it would to a seed.
func TestNoStrangerHoldsUpABlock(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		network := QuickRegtest(t)
		network.SampleWindow, network.DisputeDelay = 10*time.Second, time.Minute // as off regtest
		onStage(t, network, nil, func(s *stage) {
			victim := s.Full()
			r := s.Rogue(victim)
			s.honest.Connect(victim)
			s.AwaitTip(s.base, victim)
			miner := s.Rogue(s.honest)
			miner.Serve(Everything)
			r.Learn(s.Net, s.base)
			time.Sleep(5 * time.Second)
			block := miner.Mine(miner.Learn(s.Net, s.base), Paying)
			miner.Tell(block, s.honest, victim)
			e := r.Learn(s.Net, block.Entry)
			if r.Host.Handle(p2p.Blocks, stall); attack {
				r.Host.Handle(p2p.Blocks, func(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
					r.Claim(e)
					return refuseLate(ctx, from, request)
				})
			}
			r.Claim(e) // at once, while honest nodes still fetch it
			time.Sleep(100 * time.Millisecond)
			miner.Claim(block.Entry)
			s.expect(time.Minute, block, "available", s.honest)
			start := time.Now()
			Within(5*time.Minute, func() bool { return victim.Verdict(block.Entry) == "available" })
			if took := time.Since(start); took > 6*time.Second {
				s.T.Errorf("the block took %v, and another peer is due after 2 s", took)
			} else {
				s.T.Log(took)
			}
		})
	})
}
