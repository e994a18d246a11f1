package sim

import (
	"testing"

	. "github.com/spar-node/spar/internal/test/nettest"
)

// Only the newest block needs a connection for each sample, however few come before it.
func TestALightNodeJoinsAShortChainForLittle(t *testing.T) {
	t.Parallel()
	onStage(t, slowNetwork(t), nil, func(s *stage) {
		const blocks, handshake = 7, 1200
		s.Shortcuts = false
		s.growPadded(blocks, 75_000)
		w := s.join(s.Light, 512*kbit, To(s.honest))
		w.stop(blocks*(headerSize+sampled(s.base))+samples*handshake, s.at(w.node, s.base))
	})
}
