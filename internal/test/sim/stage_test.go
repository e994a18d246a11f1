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

// A stage is where a scripted attack starts: an honest full node with a short chain.
type stage struct {
	*Net
	honest *Node
	base   *chain.Entry
}

func onStage(t *testing.T, network *config.Network, full []Option, play func(*stage)) {
	t.Helper()
	Virtual(t, network, func(n *Net) {
		n.Shortcuts = true
		s := &stage{Net: n, honest: n.Full(full...)}
		for range 3 {
			s.base = Must(s.honest.Producer.Mine(n.T.Context(), chaintest.Keys[0].Script))
		}
		play(s)
	})
}

// withoutDisputes returns a network on which no dispute opens in time to make up for the
// defence under test.
func withoutDisputes(t *testing.T) *config.Network {
	network := QuickRegtest(t)
	network.DisputeDelay = time.Hour
	return network
}

// withControl plays an attack twice, the first time without its decisive step.
func withControl(t *testing.T, play func(t *testing.T, attack bool)) {
	t.Run("control", func(t *testing.T) { play(t, false) })
	t.Run("attack", func(t *testing.T) { play(t, true) })
}

// light starts a light node that dials the honest peer, and waits for it to catch up.
func (s *stage) light(options ...Option) *Node {
	light := s.Light(append(options, To(s.honest), trusting(s.base))...)
	s.AwaitTip(s.base, light)
	return light
}

func trusting(block *chain.Entry) Option {
	return func(s *config.Settings) { s.Trust = block.Hash.String() }
}

// fewSamples makes a long chain cheap to follow.
func fewSamples(s *config.Settings) { s.Confidence = 0.3 }

// expect requires that nodes reach a verdict on a block within a bound.
func (s *stage) expect(bound time.Duration, block *Block, verdict string, nodes ...*Node) {
	s.T.Helper()
	deadline := time.Now().Add(bound)
	for _, n := range nodes {
		if !Within(time.Until(deadline), func() bool { return n.Verdict(block.Entry) == verdict }) {
			s.T.Fatalf("after %v a %s node says %s, not %s", bound, n.Settings.Role, n.Verdict(block.Entry), verdict)
		}
	}
}

// pooled counts the base symbols that the honest node has of a block.
func (s *stage) pooled(block *Block) (count int) {
	e := s.honest.Index.Lookup(block.Hash)
	if e == nil {
		return 0
	}
	all := make([]int, e.Layers()[0].N)
	for i := range all {
		all[i] = i
	}
	for _, symbol := range s.honest.Full.Source.Symbols(s.T.Context(), e, 0, all) {
		if symbol != nil {
			count++
		}
	}
	return count
}
