package e2e

import (
	"context"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os/exec"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/drill/misbehave"
	"github.com/spar-node/spar/internal/peering/samplemsg"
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
	exposed    bool // the attacker must win each round, however slow the machine is
}

func newCrowd(t *testing.T) *crowd {
	net := New(t, QuickRegtest(t))
	net.Network.SampleWindow = config.Regtest().SampleWindow // what users get
	net.Quiet = true
	return &crowd{t: t, net: net, prepare: func(int) []Option { return nil }}
}

// spreadOut gives each light node an address of its own, and the same options.
func (c *crowd) spreadOut(options ...Option) {
	c.prepare = func(light int) []Option {
		c.net.Seams.Dialer = &net.Dialer{LocalAddr: Loopback(c.t, byte(10+light))}
		return slices.Clone(options)
	}
}

// A tap counts a server's requests for samples by their keys and by their addresses.
type tap struct {
	mu        sync.Mutex
	keys      map[peer.ID]int
	addresses map[netip.Addr]int
}

func newTap(server *Node) *tap {
	t := &tap{keys: map[peer.ID]int{}, addresses: map[netip.Addr]int{}}
	server.Host.Handle(p2p.Samples, func(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
		t.mu.Lock()
		t.keys[from]++
		t.addresses[p2p.AddrPort(p2p.Caller(ctx).RemoteMultiaddr()).Addr()]++
		t.mu.Unlock()
		var samples []cmt.Sample
		for _, r := range Must(samplemsg.ParseRequests(request)) {
			samples = append(samples, server.Full.Source.Sample(ctx, server.Index.Lookup(r.Block), r.Query))
		}
		return samplemsg.EncodeReply(samples), nil
	})
	return t
}

// A leak is a way in which the victim stands out from the crowd.
type leak string

const (
	byKey     leak = "requests share a key"
	byAddress leak = "requests come from different addresses"
	byVerdict leak = "the victim is fooled more than the others"
)

// leaks owes nothing to chance or to timing, so one round is enough to show them.
func (t *tap) leaks() (found []leak) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, requests := range t.keys {
		if requests > 1 {
			found = []leak{byKey}
		}
	}
	if len(t.addresses) > 1 {
		found = append(found, byAddress)
	}
	return found
}

// hiddenShare is the paper's 12.4% in a long run. Luck then fools a node in one round of a
// hundred, and a few rounds cannot tell that from aim. At 40% it does so in one of 50 million.
func hiddenShare() float64 { return float64(Scale(400, 124)) / 1000 }

// play has the attacker hide a share of each round's block from all but its victim. It returns
// what gave the victim away, and how often the average other node accepted the block.
func (c *crowd) play(rounds int, hidden float64) (leaks []leak, others float64) {
	defer c.net.Close()
	attacker := c.net.Full(Misbehaving, NoTopUp)
	seen := newTap(attacker)
	tip := attacker.Mine(2)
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

	victim := 0
	for round := range rounds {
		// The blocks are siblings, and a light node attends to only so many chains of equal work.
		if round%8 == 7 {
			c.net.AwaitTip(attacker.Mine(2), lights...)
		}
		block := attacker.Attack(misbehave.Selective, misbehave.Options{Size: 100_000, Fraction: hidden})
		Eventually(c.t, "every light node has asked", func() bool {
			return Must(attacker.Adversary.Linkage(block)).Requests >= 30*len(lights)
		})
		// This leaves the attacker the rest of the window, and a retry of each request. A control
		// of one round measures no rate, so it ends once the attacker has won.
		if !c.exposed || rounds > 1 {
			time.Sleep(2 * time.Second)
		}
		// A dispute leaves this mark, so it is the first verdict that counts.
		sampled := func(n *Node) bool {
			e := n.Index.Lookup(block.Hash)
			return e != nil && n.Index.State(e).Available
		}
		if c.exposed {
			Eventually(c.t, "the victim is fooled", func() bool { return sampled(lights[0]) })
		}
		for i, n := range lights {
			Eventually(c.t, "each node is fooled or refused", func() bool { return sampled(n) || n.Verdict(block) == "pending" })
			if fooled := sampled(n); fooled && i == 0 {
				victim++
			} else if fooled {
				others++
			}
		}
		if round == rounds-1 {
			break
		}
		// Retries for this block would otherwise go on through the next rounds.
		attacker.Adversary.Relent(block)
		for i, n := range lights {
			Eventually(c.t, fmt.Sprintf("node %d has its samples in round %d", i, round), func() bool { return sampled(n) })
		}
	}
	others /= float64(rounds * 19)
	chance := chanceOf(victim, rounds, max(others, math.Pow(1-0.124, 35)))
	c.t.Logf("%d rounds, hiding %.1f%%: the victim was fooled in %.1f%%, the others in %.1f%%; the chance of that many or more is %.3g",
		rounds, 100*hidden, 100*float64(victim)/float64(rounds), 100*others, chance)
	// In a few rounds, one fooled bystander raises the others' rate enough to excuse any count.
	// So the victim must also escape in half of them, whatever befalls the others.
	if leaks = seen.leaks(); chance < 1e-4 || 2*victim > rounds {
		leaks = append(leaks, byVerdict)
	}
	return leaks, others
}

// chanceOf returns the chance that a node is fooled at least so many times, at a given rate.
func chanceOf(times, rounds int, rate float64) float64 {
	tail, term := 1.0, math.Pow(1-rate, float64(rounds))
	for k := range times {
		tail -= term
		term *= float64(rounds-k) / float64(k+1) * rate / (1 - rate)
	}
	return max(0, tail)
}

// require plays, and fails unless it finds just these leaks. With any, it is a control.
func (c *crowd) require(rounds int, hidden float64, want ...leak) {
	c.t.Helper()
	c.exposed = len(want) > 0
	leaks, others := c.play(rounds, hidden)
	if !slices.Equal(leaks, want) {
		c.t.Errorf("the leaks are %q, want %q", leaks, want)
	}
	// A bystander may be fooled too: the attacker also serves whoever asks first.
	if others > 0.25 {
		c.t.Error("the attacker does not aim")
	}
}

func TestTheVictimIsFooledNoMoreThanOthers(t *testing.T) {
	newCrowd(t).require(Scale(3, 200), hiddenShare())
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
	c := newCrowd(t)
	c.spreadOut(Through(NewProxy(t)))
	c.require(rounds, hiddenShare())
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
	t.Run("its own key and connection", func(t *testing.T) {
		c := newCrowd(t)
		c.net.Seams.Sampler = func(host *p2p.Host) light.Requester { return viaHost{host} }
		c.require(Scale(1, 200), 0.4, byKey, byVerdict)
	})
	t.Run("one nameless connection, betrayed by forwarding", func(t *testing.T) {
		c := newCrowd(t)
		c.net.Seams.Sampler = func(*p2p.Host) light.Requester { return viaHost{c.net.Puppet().Host} }
		c.require(Scale(1, 20), 0.4, byKey, byVerdict)
	})
	t.Run("headers and claims not passed on", func(t *testing.T) {
		c := newCrowd(t)
		c.keepsQuiet = true
		c.require(Scale(1, 20), 0.4, byVerdict)
	})
}

func TestOnlyTheProxyHidesTheAddress(t *testing.T) {
	t.Run("a proxy", func(t *testing.T) {
		c := newCrowd(t)
		c.spreadOut(Through(NewProxy(t)))
		c.require(Scale(2, 50), hiddenShare())
	})
	t.Run("no proxy", func(t *testing.T) {
		c := newCrowd(t)
		c.spreadOut()
		c.require(Scale(1, 50), hiddenShare(), byAddress, byVerdict)
	})
	t.Run("a proxy that hides nothing", func(t *testing.T) {
		c, proxy := newCrowd(t), NewProxy(t)
		proxy.Behave(HidesNothing)
		c.spreadOut(Through(proxy))
		c.require(Scale(1, 20), hiddenShare(), byAddress, byVerdict)
	})
}
