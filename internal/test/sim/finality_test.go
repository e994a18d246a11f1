package sim

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/coding/stopping"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/test/memnet"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// Time that a light node spends stopped proves nothing about a block.
func TestWindowRunsOffline(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		network := QuickRegtest(t)
		network.ChallengeWindow = challengeWindow
		onStage(t, network, []Option{NoTopUp}, func(s *stage) {
			rogue := s.Rogue(s.honest)
			light := s.light(To(rogue))
			b := rogue.Mine(s.base, map[bool]Kind{false: Paying, true: Invented}[attack])
			rogue.Tell(b, light)
			rogue.Claim(b.Entry)
			s.expect(5*time.Second, b, "available", light)
			light.Close()
			rogue.Serve(Everything)
			time.Sleep(2 * challengeWindow)

			// The rogue answers first, and says that all is well.
			s.Wires.Partition([]*memnet.Host{light.Machine}, []*memnet.Host{s.honest.Machine})
			light = light.Restart(To(rogue), To(s.honest))
			Eventually(s.T, "it has the rogue as a peer", func() bool { return light.Sync.Role(rogue.Host.ID()) != "" })
			vouches := func() bool {
				v, _ := Call[api.Verification](light, "verifytransaction", b.Txs[0].TxID())
				return v.WindowPassed || Must(Call[struct{ Final bool }](light, "getavailability", b.Hash.String())).Final
			}
			if Within(patience/2, vouches) && attack {
				s.T.Fatal("the window passed with no word from the honest peer")
			}
			s.Wires.Heal()
			if attack {
				s.expect(reconnect, b, "fraud", light)
			} else if !Within(reconnect+challengeWindow, vouches) {
				s.T.Error("a valid block does not become final")
			}
		})
	})
}

// A bad-code proof is checked against a header, and stored a moment later. The chain may
// grow in between, so that the header is due for pruning.
func TestPruneBetweenCheckAndStore(t *testing.T) {
	const keptHeaders = 128
	for name, c := range map[string]struct {
		growth int
		age    time.Duration
	}{
		"control":           {0, 0},
		"within the window": {1, 0},
		"after the window":  {1, challengeWindow + 2*disputeDelay},
	} {
		t.Run(name, func(t *testing.T) {
			network := config.RegtestWeak()
			network.ChallengeWindow = challengeWindow
			onStage(t, network, nil, func(s *stage) {
				old := s.base
				s.base = s.honest.Mine(keptHeaders - 1)
				light := s.light()
				time.Sleep(c.age)

				e, top := light.Index.Lookup(old.Hash), s.Network.Layers(0)[0]
				set := stopping.Search(Must(light.Index.Params(e.Generations).Codes(top.N, top.K)), top.N/4-1, 5_000_000, rand.New(rand.NewPCG(1, 0)))
				proof := &chain.Proof{Block: e.Hash, Reason: chain.BadCode, Body: (&cmt.BadCodeProof{StoppingSet: set}).Bytes()}
				Check(light.Index.Proofs.VerifyCoding(e, proof))
				s.honest.Mine(c.growth)
				if gone := Within(disputeDelay, func() bool { return pruned(light, old) }); !gone && c.age > 0 {
					s.T.Fatal("the header is not pruned")
				}
				// A node may decline the proof, now that it lacks the header.
				if err := light.Sync.Prove(e, proof); err != nil && !pruned(light, old) {
					s.T.Fatal(err)
				}

				for run := range 2 {
					if time.Sleep(disputeDelay); !light.Running() {
						s.T.Fatalf("run %d has ended: %v", 1+run, light.Wait())
					}
					s.AwaitTip(s.honest.Index.Tip(), light)
					light = light.Restart(To(s.honest))
				}
			})
		})
	}
}
