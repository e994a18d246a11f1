package e2e

import (
	"context"
	"fmt"
	"math"
	"net"
	"os/exec"
	"runtime"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/drill/misbehave"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/light"
	"github.com/spar-node/spar/p2p"
)

// A crowd is 20 light nodes of one honest full node. The first is the victim, and
// the attacker's only peer.
type crowd struct {
	t          *testing.T
	net        *Net
	prepare    func(light int) []Option
	keepsQuiet bool // the victim passes nothing on
}

func newCrowd(t *testing.T) *crowd {
	net := New(t, config.Regtest())
	net.Network.SampleWindow = config.Regtest().SampleWindow // what users get
	net.Quiet = true
	return &crowd{t: t, net: net, prepare: func(int) []Option { return nil }}
}

// play returns how often the victim, and the average other node, accepted a block
// of which the attacker hides a share from everyone else.
func (c *crowd) play(rounds int, hidden float64) (victim, others float64) {
	attacker := c.net.Full(Misbehaving, NoTopUp)
	tip := attacker.Mine(101)
	honest := c.net.Full(NoTopUp, To(attacker))
	c.net.AwaitTip(tip, honest)
	Check(honest.Host.RemovePeer(attacker.Host.ID()))
	var lights []*Node
	for i := range 20 {
		options := append(c.prepare(i), func(s *config.Settings) { s.Trust = tip.Hash.String() })
		if i == 0 {
			options = append(options, To(attacker))
		}
		if i > 0 || !c.keepsQuiet {
			options = append(options, To(honest))
		}
		lights = append(lights, c.net.Light(options...))
	}
	c.net.AwaitTip(tip, lights...)
	Eventually(c.t, "the attacker knows its victim", func() bool { return attacker.Sync.Role(lights[0].Host.ID()) != "" })
	if c.keepsQuiet {
		lights = lights[:1]
	}

	for round := range rounds {
		// The blocks are siblings, and a light node attends to only so many chains of equal work.
		if round%8 == 7 {
			c.net.AwaitTip(attacker.Mine(2), lights...)
		}
		block := attacker.Attack(misbehave.Selective, misbehave.Options{Size: 100_000, Fraction: hidden})
		Eventually(c.t, "every light node has asked", func() bool {
			return Must(attacker.Adversary.Linkage(block)).Requests >= 30*len(lights)
		})
		time.Sleep(2 * time.Second) // leaves the attacker the rest of the window, and a retry of each request
		// A dispute leaves this mark, so it is the first verdict that counts.
		sampled := func(n *Node) bool {
			e := n.Index.Lookup(block.Hash)
			return e != nil && n.Index.State(e).Available
		}
		for i, n := range lights {
			if fooled := sampled(n); fooled && i == 0 {
				victim++
			} else if fooled {
				others++
			}
		}
		attacker.Adversary.Relent(block)
		for i, n := range lights {
			Eventually(c.t, fmt.Sprintf("node %d has its samples in round %d", i, round), func() bool { return sampled(n) })
		}
	}
	victim, others = victim/float64(rounds), others/float64(rounds*19)
	c.t.Logf("%d rounds, hiding %.1f%%: the victim was fooled in %.1f%%, the others in %.1f%%", rounds, 100*hidden, 100*victim, 100*others)
	return victim, others
}

// requireAlike fails if the victim was fooled so often that, at the others' rate or
// the paper's bound, it would happen by chance less than once in 10,000 runs.
func requireAlike(t *testing.T, rounds int, victim, others float64) {
	t.Helper()
	rate, tail := max(others, math.Pow(1-0.124, 35)), 1.0
	term := math.Pow(1-rate, float64(rounds))
	for k := range int(math.Round(victim * float64(rounds))) {
		tail -= term
		term *= float64(rounds-k) / float64(k+1) * rate / (1 - rate)
	}
	if t.Logf("the chance of that many or more is %.3g", tail); tail < 1e-4 {
		t.Error("the attacker can aim")
	}
}

func TestTheVictimIsFooledNoMoreThanOthers(t *testing.T) {
	rounds := Scale(3, 200)
	victim, others := newCrowd(t).play(rounds, 0.124)
	requireAlike(t, rounds, victim, others)
}

// Slow gossip gives a victim that was told first a head start, unless the node closes it.
func TestSaturatedCoresGiveTheAttackerNoEdge(t *testing.T) {
	rounds := Scale(0, 100)
	if rounds == 0 {
		t.Skip("it would starve the other packages' tests; set SPAR_LONG=1")
	}
	for range runtime.NumCPU() {
		spinner := exec.CommandContext(t.Context(), "sh", "-c", "while kill -0 $PPID; do :; done")
		Check(spinner.Start())
		t.Cleanup(func() { _ = spinner.Wait() }) // the context has killed it
	}
	c, proxy := newCrowd(t), NewProxy(t)
	c.prepare = func(light int) []Option {
		c.net.Seams.Dialer = &net.Dialer{LocalAddr: Loopback(t, byte(10+light))}
		return []Option{Through(proxy)}
	}
	victim, others := c.play(rounds, 0.124)
	requireAlike(t, rounds, victim, others)
}

// viaHost samples over a host's lasting connection.
type viaHost struct{ *p2p.Host }

func (h viaHost) Request(ctx context.Context, server p2p.Server, p p2p.Protocol, request []byte) ([]byte, int, error) {
	if !h.Chosen(server.ID) {
		addr := multiaddr.StringCast(fmt.Sprint("/ip4/127.0.0.1/tcp/", server.Addrs[0].Port()))
		h.AddPeer(peer.AddrInfo{ID: server.ID, Addrs: []multiaddr.Multiaddr{addr}})
	}
	for !h.IsPeer(server.ID) && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	reply, err := h.Host.Request(ctx, server.ID, p, request)
	return reply, 0, err
}

// The controls. Each takes away a protection, and the same attacker then succeeds.
// They hide 40%, so that nobody is fooled by luck.
func TestWithoutProtectionsTheVictimIsFooled(t *testing.T) {
	for name, weaken := range map[string]func(c *crowd) (rounds int){
		"its own key and connection": func(c *crowd) int {
			c.net.Seams.Sampler = func(host *p2p.Host) light.Requester { return viaHost{host} }
			return Scale(1, 200)
		},
		"one nameless connection, betrayed by forwarding": func(c *crowd) int {
			c.net.Seams.Sampler = func(*p2p.Host) light.Requester { return viaHost{c.net.Puppet().Host} }
			return Scale(1, 20)
		},
		"headers and claims not passed on": func(c *crowd) int {
			c.keepsQuiet = true
			return Scale(1, 20)
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCrowd(t)
			// A bystander may be fooled too: the attacker also serves whoever asks first.
			if victim, others := c.play(weaken(c), 0.4); victim < 0.95 || others > 0.25 {
				t.Error("the attacker failed")
			}
		})
	}
}

func TestOnlyTheProxyHidesTheAddress(t *testing.T) {
	for _, proxied := range []bool{false, true} {
		c, proxy := newCrowd(t), NewProxy(t)
		c.prepare = func(light int) []Option {
			if c.net.Seams.Dialer = (&net.Dialer{LocalAddr: Loopback(t, byte(10+light))}); proxied {
				return []Option{Through(proxy)}
			}
			return nil
		}
		rounds := Scale(2, 50)
		if victim, others := c.play(rounds, 0.124); proxied {
			requireAlike(t, rounds, victim, others)
		} else if victim < 0.95 {
			t.Error("the attacker failed to use the victim's address")
		}
		c.net.Close()
	}
}
