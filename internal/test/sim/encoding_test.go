package sim

import (
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// megabyte is about the most padding that a block has room for.
const megabyte = 990_000

// atEveryDepth is --sample-depth=0.
func atEveryDepth(c *config.Settings) { c.SampleDepth = 0 }

// emptyTheCache restarts the honest peer, which then has no tree and has encoded nothing.
func (s *stage) emptyTheCache() {
	s.honest = s.honest.Restart()
	s.base = s.honest.Index.Tip()
}

// encoded returns the bytes of the trees that the honest peer has made again from stored blocks.
func (s *stage) encoded() int { return int(s.honest.Full.Ledger.Encoded.Load()) }

// treesAbove returns the bytes of the trees that it takes to sample a chain from a height on.
func treesAbove(height int32, tip *chain.Entry) (bytes int) {
	for e := tip; e.Height > height; e = e.Parent {
		if e.PayloadSize > 0 {
			bytes += e.TreeSize()
		}
	}
	return bytes
}

// The large blocks' trees do not fit the server's cache together.
func TestALightNodeJoinsLargeBlocksUnderManyEmptyOnes(t *testing.T) {
	t.Parallel()
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		const large, empty = 32, 1000
		s.Shortcuts = false
		s.growPadded(large, megabyte)
		for range empty {
			Must(s.honest.Producer.Mine(s.T.Context(), chaintest.Keys[0].Script))
		}
		s.emptyTheCache()
		// The first joiner has nothing encoded, so the second finds the cache empty too.
		for _, c := range []struct{ depth, samples, encoded int }{
			{config.Defaults(config.Light).SampleDepth, 0, 0},
			{0, large * samples, treesAbove(0, s.base)},
		} {
			start := time.Now()
			light := s.Light(To(s.honest), asShipped, func(settings *config.Settings) { settings.SampleDepth = c.depth })
			if !Within(10*time.Second, s.at(light, s.base)) {
				s.T.Fatalf("with a depth of %d the node is at height %d: %q", c.depth, light.Index.Tip().Height, light.Warnings())
			}
			totals := light.Light.Totals()
			taken, failed := int(totals.Samples.Load()), totals.Failures.Load()
			s.T.Logf("depth %d: %v, %d kB, %d samples, %d MB encoded", c.depth, time.Since(start), light.Machine.Bytes.Load()/1000, taken, s.encoded()/1e6)
			if taken != c.samples || failed > 0 {
				s.T.Errorf("with a depth of %d it has taken %d samples, not %d, and %d have failed", c.depth, taken, c.samples, failed)
			}
			if s.encoded() < c.encoded || s.encoded() > c.encoded*11/10 {
				s.T.Errorf("with a depth of %d the server has encoded %d bytes, for trees of %d", c.depth, s.encoded(), c.encoded)
			}
			light.Close()
		}
	})
}
