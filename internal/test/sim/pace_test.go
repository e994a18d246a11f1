package sim

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/test/memnet"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// What a transfer needs, in bytes.
const (
	kbit       = 1000 / 8
	headerSize = 8600
	samples    = 35
)

// sampled returns the bytes of a block's samples alone.
func sampled(e *chain.Entry) int { return samples * (256 + 448*(len(e.Layers())-1)) }

// distant is a link with a round trip of 300 ms.
func distant(rate int) memnet.Link {
	return memnet.Link{Up: rate, Down: rate, Delay: 150*time.Millisecond - memnet.Latency}
}

// asShipped undoes what makes the tests' light nodes impatient.
func asShipped(c *config.Settings) { c.SampleTimeout = config.Defaults(config.Light).SampleTimeout }

// onSlowLinks plays a test at the lowest rate that is promised, and at one that round trips could hold up.
func onSlowLinks(t *testing.T, full []Option, play func(s *stage, rate int)) {
	for _, rate := range []int{256 * kbit, 4000 * kbit} {
		t.Run(fmt.Sprint(rate/kbit, " kbit"), func(t *testing.T) {
			t.Parallel()
			onStage(t, slowNetwork(t), full, func(s *stage) {
				s.Shortcuts = false // which would go around the link
				play(s, rate)
			})
		})
	}
}

// A stopwatch holds a transfer to its link's rate, and to the bytes that it needs.
type stopwatch struct {
	*stage
	node   *Node
	rate   int
	start  time.Time
	before int64
}

func (s *stage) time(n *Node, rate int) *stopwatch {
	n.Machine.SetLink(distant(rate))
	return &stopwatch{s, n, rate, time.Now(), n.Machine.Bytes.Load()}
}

// join starts a node on a slow link, and times it.
func (s *stage) join(start func(...Option) *Node, rate int, options ...Option) *stopwatch {
	s.Link = distant(rate)
	defer func() { s.Link = memnet.Link{} }()
	return &stopwatch{s, start(append(options, asShipped)...), rate, time.Now(), 0}
}

func (w *stopwatch) stop(needs int, done func() bool) {
	w.T.Helper()
	ideal := time.Duration(needs) * time.Second / time.Duration(w.rate)
	ended := Within(time.Until(w.start.Add(ideal*3/2+30*time.Second)), done)
	moved := int(w.node.Machine.Bytes.Load() - w.before)
	w.T.Logf("%v for %v of bytes; %d kB for %d, or %.2f times", time.Since(w.start), ideal.Round(time.Second), moved/1000, needs/1000, float64(moved)/float64(needs))
	if !ended || moved > needs*13/10 {
		w.T.Errorf("ended: %t, at height %d; %q; %v", ended, w.node.Index.Tip().Height, w.node.Warnings(), w.node.NetTotals().ByPurpose)
	}
}

// at returns the test that a node has a tip, which fails if it is synced any earlier.
func (s *stage) at(n *Node, tip *chain.Entry) func() bool {
	return func() bool {
		synced, there := n.Role.Synced(), n.Index.Tip().Hash == tip.Hash
		if synced && !there {
			s.T.Fatalf("the node is synced at height %d of %d", n.Index.Tip().Height, tip.Height)
		}
		return there && synced
	}
}

// grow adds blocks of some size to the honest peer's chain.
func (s *stage) grow(blocks, size int) {
	for range blocks {
		s.submit(s.fundHeavy()(size))
	}
}

// growPadded is grow for sizes below a megabyte, with one block for each.
func (s *stage) growPadded(blocks, size int) {
	miner := s.Rogue(s.honest)
	defer miner.Machine.Crash()
	miner.Learn(s.Net, s.base)
	for range blocks {
		b := miner.MinePadded(s.base, Paying, size)
		s.base = Must(s.honest.Full.Submit(b.Header, b.Txs))
	}
}

// crowd returns the honest peer and others with its chain.
func (s *stage) crowd(count int) []*Node {
	nodes := []*Node{s.honest}
	for len(nodes) < count {
		nodes = append(nodes, s.Full(To(s.honest)))
	}
	s.AwaitTip(s.base, nodes...)
	return nodes
}

// sampleOnTime mines a block in the middle of a transfer, and requires that a light node accepts it before
// it would pend. It returns the bytes that the block needs.
func (s *stage) sampleOnTime(light *Node) int {
	s.T.Helper()
	s.growPadded(1, 200_000)
	if !Within(s.Network.SampleWindow+light.Settings.SampleTimeout, func() bool {
		e := light.Index.Lookup(s.base.Hash)
		return e != nil && light.Index.State(e).Available
	}) {
		s.T.Errorf("a new block is not sampled on time: %s", light.Verdict(s.base))
	}
	const handshake = 1200
	return headerSize + sampled(s.base) + samples*handshake
}

func TestALightNodeJoinsAtItsLinksRate(t *testing.T) {
	for name, c := range map[string]struct{ blocks, size, rate, peers int }{
		"sampled":         {60, 100_000, 512 * kbit, 1},
		"sampled, faster": {60, 100_000, 1100 * kbit, 4},
		"sampled, slower": {60, 100_000, 256 * kbit, 4},
		"downloaded":      {45, 50_000, 256 * kbit, 1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			onStage(t, slowNetwork(t), nil, func(s *stage) {
				s.Shortcuts = false
				s.growPadded(c.blocks, c.size)
				w := s.join(s.Light, c.rate, To(s.crowd(c.peers)...))
				depth := w.node.Settings.SampleDepth
				needs := c.blocks*headerSize + depth*sampled(s.base)
				if c.size < w.node.Settings.DownloadBelow {
					needs = (c.blocks-depth)*headerSize + depth*c.size
				}
				blamed, there := false, s.at(w.node, s.base)
				w.stop(needs, func() bool {
					blamed = blamed || slices.ContainsFunc(w.node.Warnings(), func(w string) bool { return strings.Contains(w, "its link") })
					return there()
				})
				if failures := w.node.Light.Totals().Failures.Load(); failures > 0 || !blamed {
					s.T.Errorf("%d samples have failed; a warning has named the link: %t", failures, blamed)
				}
			})
		})
	}
}

func TestAFullNodeJoinsAndCatchesUpAtItsLinksRate(t *testing.T) {
	onSlowLinks(t, nil, func(s *stage, rate int) {
		const small, large = 100_000, 900_000
		s.growPadded(20, small)
		s.growPadded(2, large)
		peers := To(s.crowd(3)...)
		w := s.join(s.Full, rate, peers)
		w.stop(20*small+2*large+22*headerSize, s.at(w.node, s.base))

		w.node.Close()
		s.growPadded(5, large)
		time.Sleep(2 * time.Minute) // until gossip has forgotten them
		w = s.time(w.node.Restart(peers), rate)
		w.stop(5*(large+headerSize), s.at(w.node, s.base))
	})
}

func TestALightNodeCatchesUpAtItsLinksRate(t *testing.T) {
	onSlowLinks(t, nil, func(s *stage, rate int) {
		const blocks = 50
		peers := To(s.crowd(2)...)
		light := s.light(peers, asShipped, func(c *config.Settings) { c.SampleDepth = 0 })
		light.Close()
		s.growPadded(blocks, 200_000)
		time.Sleep(time.Minute)
		light.Machine.SetLink(distant(rate))
		w := s.time(light.Restart(peers), rate)
		time.Sleep(time.Duration(blocks*headerSize)*time.Second/time.Duration(rate) + 6*time.Second) // for the headers
		needs := blocks*(headerSize+sampled(s.base)) + s.sampleOnTime(w.node)
		w.stop(needs, s.at(w.node, s.base))
	})
}

func TestARecoveryKeepsToItsLinksRate(t *testing.T) {
	onSlowLinks(t, []Option{NoTopUp}, func(s *stage, rate int) {
		rogues := []*Rogue{s.Rogue(s.honest), s.Rogue(s.honest), s.Rogue(s.honest)}
		b := rogues[0].MinePadded(s.base, Paying, 250_000)
		for _, r := range rogues {
			r.Learn(s.Net, s.base)
		}
		w := s.time(s.honest, rate)
		for _, r := range rogues {
			r.Hold(b)
			r.Serve(func(_ context.Context, ask Ask) bool { return ask.Protocol == p2p.Symbols })
			r.Claim(b.Entry)
		}
		const peelingNeeds = 55 // in a hundred
		w.stop(b.TreeSize()*peelingNeeds/100, func() bool { return s.honest.Verdict(b.Entry) == "available" })
	})
}

func TestADisputeKeepsToItsLinksRate(t *testing.T) {
	onSlowLinks(t, []Option{NoTopUp}, func(s *stage, rate int) {
		rogue := s.Rogue()
		light := s.light(To(rogue), asShipped)
		rogue.Learn(s.Net, s.base)
		b := rogue.MinePadded(s.base, Invented, 3_000_000)
		rogue.Serve(Only(Everything, light))
		s.lead(light, rogue, b)
		Eventually(s.T, "the block is disputed", func() bool { return light.Light.Totals().Disputes.Load() > 0 })
		w := s.time(light, rate)
		time.Sleep(3 * time.Second)
		needs := 2*b.PayloadSize + s.sampleOnTime(light)
		w.stop(needs, func() bool { return s.honest.Verdict(b.Entry) == "fraud" })
		if len(light.Index.Verdicts.Doubted()) > 0 {
			s.T.Error("the block has pended, though it was on its way")
		}
	})
}

func TestTheLargestProofKeepsToItsLinksRate(t *testing.T) {
	onSlowLinks(t, []Option{NoTopUp}, func(s *stage, rate int) {
		heavy := s.fundHeavy()
		s.submit(heavy(3_000_000))
		light := s.light(To(s.crowd(3)[1:]...), asShipped)
		w, bad := s.time(light, rate), s.seal(heavy(3_000_001))
		_, _ = s.honest.Full.Submit(bad.Header, bad.Txs) // which proves it invalid
		e := s.honest.Index.Lookup(bad.Header.Hash())
		size, _ := s.honest.Index.Proofs.Evidence(e)
		time.Sleep(5 * time.Second)
		if light.Role.Synced() || size < 10_000_000 {
			s.T.Errorf("the node is synced while a proof of %d bytes is on its way", size)
		}
		needs := size + s.sampleOnTime(light)

		// What has come is kept across connections.
		time.Sleep(time.Duration(size/2) * time.Second / time.Duration(rate))
		light.Machine.Crash()
		light.Machine.Boot()
		w.stop(needs, func() bool { return light.Verdict(e) == "fraud" })
	})
}

func TestAWalletsRestoreKeepsToItsLinksRate(t *testing.T) {
	onSlowLinks(t, nil, func(s *stage, rate int) {
		s.growPadded(20, 100_000)
		s.grow(2, 1_500_000)
		last := s.base
		paying := s.submit(s.fundHeavy()(100_000))
		light := s.light(To(s.crowd(4)[1:]...), asShipped)
		w, wallet := s.time(light, rate), light.Watch(payee.Script)
		time.Sleep(3 * time.Second)
		needs := 2*last.PayloadSize + paying.PayloadSize + s.sampleOnTime(light)
		w.stop(needs, func() bool { return wallet.Height(paying.Txs[0].TxHash()) == paying.Height })
	})
}
