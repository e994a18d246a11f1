package sim

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/internal/test/memnet"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// The honest witness is a discovered one. A liar announces the very proof that it has, and trickles junk for it.
func TestATrickledProofMakesNoInvalidBlockFinal(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		network := QuickRegtest(t)
		network.Regtest, network.PrivateAddresses, network.ChallengeWindow, network.DisputeDelay = false, true, 30*time.Second, 5*time.Second
		onStage(t, network, []Option{NoTopUp}, func(s *stage) {
			seed, miner, liar := s.Full(To(s.honest)), s.Rogue(s.honest), s.Rogue(s.honest)
			var victim atomic.Value
			liar.Host.Handle(netsync.ProofPieces, func(_ context.Context, from peer.ID, request []byte) ([]byte, error) {
				if from != victim.Load() {
					return nil, errors.New("no")
				}
				r := codec.NewReader("range request", request)
				_, length := r.Index(), r.Index()
				return make([]byte, length), nil
			})
			miner.Claim(miner.Learn(s.Net, s.base))
			liar.Claim(liar.Learn(s.Net, s.base))
			light := s.Light(To(seed), To(miner), To(liar), fewSamples)
			victim.Store(light.Host.ID())
			if !Within(5*time.Minute, func() bool { return light.Host.Dialled(s.honest.Host.ID()) }) {
				s.T.Fatal("it has not dialled the honest peer")
			}
			s.AwaitTip(s.base, light, seed)
			Check(light.Host.RemovePeer(seed.Host.ID()))

			// The liars work out the proof on a node of their own.
			seed.Machine.Crash()
			bad := miner.MinePadded(s.base, Missigned, 900_000)
			_, _ = seed.Full.Submit(bad.Header, bad.Txs) // which proves it invalid
			notice := seed.Index.Proofs.Notices(0, 1)[0]
			seed.Close()

			miner.Serve(Only(Everything, light))
			liar.Hold(bad)
			s.lead(light, miner, bad)
			if attack {
				liar.Machine.SetLink(memnet.Link{Up: 24_000})
				liar.Say(Status{Notices: []chain.Notice{notice}})
			}
			s.expect(time.Minute, bad, "fraud", s.honest)
			liar.Claim(liar.Index.Lookup(bad.Hash))
			s.requireUndone(10*time.Minute, bad, light)
		})
	})
}

// Others leave offers unfinished, each a little smaller than the block. A light node takes a refusal for a delivery.
func TestUnfinishedOffersKeepOutNoBlock(t *testing.T) {
	onStage(t, QuickRegtest(t), []Option{NoTopUp}, func(s *stage) {
		sender := s.Rogue(s.honest)
		b := sender.MinePadded(sender.Learn(s.Net, s.base), Paying, 900_000)
		sender.Tell(b, s.honest)
		junk := make([]byte, 850_000)
		for range 80 {
			other := s.Rogue(s.honest)
			_, _ = s.offerPiece(other, b.Hash, 4<<20, 0, junk) // it may be refused
			other.Machine.Crash()
		}
		sender.Machine.SetLink(distant(512 * kbit))
		err := sender.Sync.HandOver(s.T.Context(), transfer.Rest, s.honest.Host.ID(), b.Entry, rebuild.Data(b.Tree), new(atomic.Int64))
		if verdict := s.honest.Verdict(b.Entry); verdict != "available" {
			s.T.Errorf("the block is %s; the offer counts as delivered: %t; %v", verdict, errors.Is(err, p2p.ErrRefused), err)
		}
	})
}

// A server chooses how fast it answers each peer that asks by name.
func TestAWalletsRequestDoesNotShowHowFastItsNodeWasServedByName(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		s.Shortcuts = false
		server := s.Rogue()
		b := server.MinePadded(server.Genesis(), Invented, 200_000)
		tip := extend(server, b, 6)
		server.Say(Status{Tips: []*chain.Entry{tip.Entry}})
		server.Claim(tip.Entry)
		var first atomic.Int64
		server.Host.Handle(p2p.Symbols, func(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
			r := codec.NewReader("symbol request", request)
			_, _ = r.Hash(), r.Index()
			first.CompareAndSwap(0, int64(len(r.Set(rebuild.MaxSymbols))))
			return nil, errors.New("no")
		})
		var asked []int64
		for _, rate := range []int{20_000, 30_000} {
			server.Machine.SetLink(memnet.Link{Up: rate})
			light := s.Light(To(server), fewSamples)
			s.expect(time.Minute, tip, "available", light)
			first.Store(0)
			_, _, _ = light.Light.Fetch(s.T.Context(), light.Index.Lookup(b.Hash)) // which is refused
			asked = append(asked, first.Load())
			light.Close()
		}
		if asked[0] != asked[1] {
			s.T.Errorf("under new keys, one node asks for %d symbols and the other for %d", asked[0], asked[1])
		}
	})
}

func TestANodeIsNotSyncedWithoutTheProofThatItsOnlyPeerHasNamed(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		only := s.Rogue()
		b := only.Mine(only.Genesis(), Empty)
		only.Say(Status{Tips: []*chain.Entry{b.Entry}, Notices: []chain.Notice{{Block: b.Hash, Reason: chain.Fraud, Size: 1000}}})
		only.Claim(b.Entry)
		if light := s.Light(To(only)); Within(10*time.Second, light.Role.Synced) {
			s.T.Errorf("it is synced, and the block is %s", light.Verdict(b.Entry))
		}
	})
}
