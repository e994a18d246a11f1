package sim

import (
	"context"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	. "github.com/spar-node/spar/internal/test/nettest"
)

func TestALightNodeJoinsALongChainForLittle(t *testing.T) {
	t.Parallel()
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		s.Shortcuts = false
		s.growPadded(200, 300_000)
		light := s.Light(To(s.honest))
		if !Within(10*time.Second, s.at(light, s.base)) || light.Machine.Bytes.Load() > 7_000_000 {
			s.T.Errorf("it is at height %d, for %d bytes", light.Index.Tip().Height, light.Machine.Bytes.Load())
		}
		s.T.Logf("%d bytes", light.Machine.Bytes.Load())
		for depth, method := range map[int32]string{36: "samples", 37: "witnesses"} {
			if a := availability(light, s.base.Ancestor(s.base.Height+1-depth)); a.Method != method || (a.Confidence > 0.99) != (method == "samples") {
				s.T.Errorf("at depth %d it says %+v", depth, a.Samples)
			}
		}
	})
}

// A liar has a long chain whose first block it withholds. In the control it is the only named peer.
func TestNoDeepBlockIsTakenWithoutEveryWitness(t *testing.T) {
	for _, honest := range []string{"not named", "connected", "down", "silent"} {
		t.Run(honest, func(t *testing.T) {
			onStage(t, shortWindow(t), nil, func(s *stage) {
				liar, mute := s.Rogue(), s.Rogue()
				liar.Serve(Nothing)
				mute.Silence(time.Hour)
				withheld := liar.MinePadded(liar.Genesis(), Invented, 100_000)
				tip := extend(liar, withheld, 40)
				liar.Say(Status{Tips: []*chain.Entry{tip.Entry}})
				liar.Claim(tip.Entry)
				named := map[string]Option{"not named": To(liar), "connected": To(s.honest), "down": To(s.honest), "silent": To(mute)}[honest]
				if honest == "down" {
					s.honest.Close()
				}
				light := s.Light(To(liar), named, fewSamples)
				if taken := Within(3*patience, func() bool { return light.Verdict(withheld.Entry) == "available" }); taken != (honest == "not named") {
					s.T.Errorf("the withheld block is %s", light.Verdict(withheld.Entry))
				}
			})
		})
	}
}

func TestAStrangersWordSparesNoSample(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		light := s.Light(fewSamples, func(c *config.Settings) { c.SampleDepth = 1 })
		stranger := s.Rogue(light)
		stranger.Serve(func(context.Context, Ask) bool { return false })
		withheld := stranger.MinePadded(stranger.Genesis(), Invented, 100_000)
		tip := extend(stranger, withheld, 3)
		stranger.Tell(tip, light)
		stranger.Claim(tip.Entry)
		s.expect(time.Minute, withheld, "pending", light)
	})
}
