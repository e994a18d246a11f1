package e2e

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/drill/misbehave"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A soak is a ring of full nodes with light nodes dealt out among them, and an attacker.
type soak struct {
	*Net
	random        *rand.Rand
	attacker      *Node
	fulls, lights []*Node
	delays        []time.Duration // from a light node having a header to accepting a block that it samples
	invalid       []*chain.Entry
}

func (s *soak) all() []*Node { return slices.Concat(s.fulls, s.lights) }

func (s *soak) home(light int) Option { return To(s.fulls[light%len(s.fulls)]) }

// settle waits until a block is every node's tip, and times the light nodes.
func (s *soak) settle(tip *chain.Entry) {
	heard, waiting := map[*Node]time.Time{}, slices.Clone(s.lights)
	Eventually(s.T, "the light nodes are on the tip", func() bool {
		waiting = slices.DeleteFunc(waiting, func(n *Node) bool {
			if heard[n].IsZero() && n.Index.Lookup(tip.Hash) != nil {
				heard[n] = time.Now()
			}
			done := n.Index.Tip().Hash == tip.Hash && !heard[n].IsZero()
			if done && tip.PayloadSize > 0 {
				s.delays = append(s.delays, time.Since(heard[n]))
			}
			return done
		})
		return len(waiting) == 0
	})
	s.AwaitTip(tip, append(s.all(), s.attacker)...)
}

// partition cuts the ring in two, lets the halves mine apart, and joins them again.
func (s *soak) partition() {
	half := len(s.fulls) / 2
	links := [][2]*Node{{s.fulls[half], s.fulls[half-1]}, {s.fulls[0], s.fulls[len(s.fulls)-1]}}
	for _, link := range links {
		Check(link[0].Host.RemovePeer(link[1].Host.ID()))
	}
	sides := [2][]*Node{slices.Clone(s.fulls[:half]), slices.Clone(s.fulls[half:])}
	for i, light := range s.lights {
		side := &sides[min(1, i%len(s.fulls)/half)]
		*side = append(*side, light)
	}
	loser, tip := s.fulls[0].Mine(1), s.fulls[half].Mine(1)
	s.AwaitTip(loser, sides[0]...)
	s.AwaitTip(tip, sides[1]...)
	tip = s.fulls[half].Mine(1)
	s.AwaitTip(tip, sides[1]...)
	for _, link := range links {
		link[0].Connect(link[1])
	}
	s.settle(tip)
}

func (s *soak) drill(mode misbehave.Mode) {
	block := s.attacker.Attack(mode, misbehave.Options{Size: 20_000})
	switch mode {
	case misbehave.Withhold:
		s.Await(block, "pending", s.all()...)
		Check(s.attacker.Adversary.Release(block))
		s.settle(block)
	case misbehave.SamplesOnly:
		s.settle(block)
	default:
		s.invalid = append(s.invalid, block)
		s.settle(s.fulls[s.random.IntN(len(s.fulls))].Mine(1))
	}
}

func (s *soak) churn() {
	for range 1 + len(s.lights)/40 {
		i := s.random.IntN(len(s.lights))
		s.lights[i] = s.lights[i].Restart(s.home(i))
	}
	i := 1 + s.random.IntN(len(s.fulls)-1)
	listen, _, _ := strings.Cut(s.fulls[i].Address(), "/p2p/")
	s.fulls[i] = s.fulls[i].Restart(To(s.fulls[i-1]), func(c *config.Settings) { c.Listen = []string{listen} })
}

func TestSoak(t *testing.T) {
	s := &soak{Net: New(t, config.RegtestWeak()), random: rand.New(rand.NewPCG(3, 0))}
	// All nodes share this machine, where 200 light nodes' handshakes take ten seconds a block.
	s.Quiet, s.Network.SampleWindow = true, time.Duration(Scale(200, 10_000))*time.Millisecond
	s.attacker = s.Full(Misbehaving, NoTopUp)
	start := s.attacker.Mine(101)
	s.fulls = []*Node{s.Full(To(s.attacker))}
	for len(s.fulls) < Scale(4, 10) {
		s.fulls = append(s.fulls, s.Full(To(s.fulls[len(s.fulls)-1])))
	}
	s.fulls[0].Connect(s.fulls[len(s.fulls)-1])
	for i := range Scale(8, 200) {
		s.lights = append(s.lights, s.Light(s.home(i), AlwaysSampling, func(c *config.Settings) { c.Trust, c.SampleTimeout = start.Hash.String(), time.Minute }))
	}
	s.AwaitTip(start, s.all()...)

	modes := slices.DeleteFunc(slices.Clone(misbehave.Modes), func(m misbehave.Mode) bool { return m == misbehave.Selective })
	var heaps []int
	for round := 0; int(s.attacker.Index.Tip().Height-start.Height) < Scale(8, 100); round++ {
		s.drill(modes[(2+2*round)%len(modes)])
		s.churn()
		s.settle(s.attacker.MinePaying(1))
		for range Scale(1, 5) {
			s.settle(s.fulls[s.random.IntN(len(s.fulls))].Mine(1))
		}
		s.partition()
		heap, goroutines := Memory()
		t.Logf("after %d blocks: heap %d MiB, %d goroutines", s.attacker.Index.Tip().Height-start.Height, heap>>20, goroutines)
		heaps = append(heaps, heap)
	}
	// The caches of LevelDB, commitments and past jobs are still filling, by some 6% in the long run.
	// The default size has two rounds, and the last must not be compared with itself.
	if half, end := heaps[min(len(heaps)/2, len(heaps)-2)], heaps[len(heaps)-1]; end > half+half*Scale(5, 10)/100 {
		t.Errorf("the heap grew from %d to %d MiB in the second half", half>>20, end>>20)
	}
	for _, block := range s.invalid {
		for _, n := range s.all() {
			Eventually(t, "the invalid block is rejected", func() bool {
				e := n.Index.Lookup(block.Hash)
				return e != nil && n.Index.State(e).Fault != nil
			})
		}
	}
	slices.Sort(s.delays)
	t.Logf("header to verdict: median %v, 99th percentile %v; %d invalid blocks", s.delays[len(s.delays)/2], s.delays[len(s.delays)*99/100], len(s.invalid))
}
