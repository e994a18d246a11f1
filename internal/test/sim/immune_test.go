package sim

import (
	"context"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/coding/stopping"
	"github.com/spar-node/spar/internal/test/memnet"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// A witness that is the first to connect can have a right clock distrusted, by telling a false time.
func TestAFalseTimeExposesNoFinalBlockToABadCodeProof(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		network := config.RegtestWeak()
		network.ChallengeWindow = challengeWindow
		onStage(t, network, nil, func(s *stage) {
			light, liar := s.light(), s.Rogue(s.honest)
			old := liar.Learn(s.Net, s.base).Ancestor(1)
			if !Within(2*challengeWindow+time.Minute, func() bool { return light.Light.LastFinal().Hash == s.base.Hash }) {
				s.T.Fatal("the chain does not become final")
			}
			if attack {
				liar.Host.Handle(p2p.Protocol{Name: "time", Version: 2, MaxReply: 16}, func(context.Context, peer.ID, []byte) ([]byte, error) {
					return codec.AppendInt(nil, time.Now().Add(-time.Hour).Unix()), nil
				})
			}
			top := s.Network.Layers(0)[0]
			set := stopping.Search(Must(liar.Index.Params(old.Generations).Codes(top.N, top.K)), top.N/4-1, 5_000_000, rand.New(rand.NewPCG(1, 0)))
			liar.Say(Status{Proofs: []*chain.Proof{{Block: old.Hash, Reason: chain.BadCode, Body: (&cmt.BadCodeProof{StoppingSet: set}).Bytes()}}})

			s.Wires.Partition([]*memnet.Host{light.Machine}, []*memnet.Host{s.honest.Machine})
			light = light.Restart(To(liar), To(s.honest))
			if !Within(time.Minute, func() bool { return light.Index.Proofs.Count() > 0 }) {
				s.T.Fatal("the proof does not arrive")
			}
			if last := light.Light.LastFinal(); last.Hash != s.base.Hash {
				s.T.Errorf("the last final block has gone from %d to %d, and the first is %s", s.base.Height, last.Height, light.Verdict(old))
			}
		})
	})
}
