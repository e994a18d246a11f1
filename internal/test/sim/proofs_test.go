package sim

import (
	"context"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// Two discovered liars fill the queue for large proofs. The question to the honest peer waits
// in it too, so that peer seems to be away.
func TestLargeFalseProofsSilenceNoWitness(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		network := QuickRegtest(t)
		network.Regtest, network.PrivateAddresses = false, true
		onStage(t, network, nil, func(s *stage) {
			seed := s.Full(To(s.honest))
			liars := []*Node{s.Full(To(seed)), s.Full(To(seed))}
			rogue := s.Rogue(s.honest)
			rogue.Claim(rogue.Learn(s.Net, s.base))
			light := s.Light(To(seed), To(rogue))
			if !Within(5*time.Minute, func() bool { return len(light.Host.DialledPeers()) == 5 }) {
				s.T.Fatalf("it has dialled %v", light.Host.DialledPeers())
			}
			Check(light.Host.RemovePeer(seed.Host.ID()))
			seed.Close()
			s.AwaitTip(s.base, light)
			for _, liar := range liars {
				liar.Host.Handle(p2p.Proof, func(_ context.Context, from peer.ID, _ []byte) ([]byte, error) {
					if from == light.Host.ID() {
						<-s.T.Context().Done()
					}
					return nil, context.Canceled
				})
			}
			time.Sleep(5 * time.Second)
			for i := 0; attack && i < 12; i++ {
				liar := liars[min(i, 1)]
				if i > 1 {
					Check(liar.Host.RemovePeer(light.Host.ID())) // a new connection has a new turn
					time.Sleep(4 * time.Second)
				}
				liar.Host.Publish(p2p.ProofTopic, chain.Notice{Block: s.base.Hash, Reason: chain.Fraud, Size: chain.MaxProofSize - i}.Append(nil))
				time.Sleep(time.Second)
			}
			bad := rogue.MinePadded(s.base, Missigned, 400_000)
			s.lead(light, rogue, bad)
			rogue.Serve(Everything)
			s.requireUndone(20*time.Minute, bad, light)
		})
	})
}
