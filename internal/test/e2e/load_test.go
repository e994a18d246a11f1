package e2e

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

func TestFiftyLightNodesBehindOneAddress(t *testing.T) {
	network := New(t, config.Regtest())
	network.Network.SampleWindow = config.Regtest().SampleWindow
	full := network.Full()
	full.Mine(101)
	var lights []*Node
	for range 50 {
		lights = append(lights, network.Light(To(full), AlwaysSampling, func(s *config.Settings) { s.SampleTimeout = 10 * time.Second }))
	}
	for range Scale(3, 20) {
		network.AwaitTip(full.MinePaying(1), lights...)
	}
}

func serverOf(n *Node) p2p.Server {
	return p2p.Server{ID: n.Host.ID(), Addrs: []netip.AddrPort{p2p.AddrPort(n.Host.ListenAddrs()[0])}}
}

func sampleRequest(block *chain.Entry) []byte {
	return samplemsg.EncodeRequests(samplemsg.Request{Block: block.Hash, Query: cmt.Query{Index: 3}})
}

func TestThrowawayKeysLeaveNothingBehind(t *testing.T) {
	network := New(t, config.Regtest())
	full := network.Full()
	request, dialer := sampleRequest(full.Mine(1)), p2p.NewAnonymous(network.Network, new(p2p.Route))
	visit := func(count int) {
		var wg sync.WaitGroup
		var served atomic.Int64
		for range 4 {
			wg.Go(func() {
				for tries := 0; served.Load() < int64(count) && tries < 2*count; tries++ {
					if _, _, err := dialer.Request(t.Context(), serverOf(full), p2p.Samples, request); err == nil {
						served.Add(1)
					} else {
						time.Sleep(10 * time.Millisecond) // above the rate for one address
					}
				}
			})
		}
		if wg.Wait(); served.Load() < int64(count) {
			t.Fatalf("only %d of %d were served", served.Load(), count)
		}
	}
	visit(200)
	time.Sleep(2 * time.Second) // for what earlier tests left to end
	heap, goroutines := Memory()
	count := Scale(4000, 50_000)
	visit(count)
	// libp2p lists departed keys for a minute and a half, and a Go map keeps its
	// largest size. A peerstore entry for each would be 400 bytes and more.
	time.Sleep(time.Duration(Scale(0, 100)) * time.Second)
	allowance := min(count*200, 6<<20)
	var heapAfter, goroutinesAfter int
	Eventually(t, "the heap and the goroutines are back", func() bool {
		heapAfter, goroutinesAfter = Memory()
		time.Sleep(200 * time.Millisecond)
		return goroutinesAfter <= goroutines && heapAfter < heap+allowance
	})
	t.Logf("after %d connections: heap %d to %d bytes, goroutines %d to %d", count, heap, heapAfter, goroutines, goroutinesAfter)
}

func TestOneAddressCannotStarveTheRest(t *testing.T) {
	inTurn(t)
	network := New(t, config.Regtest())
	full := network.Full()
	request, server := sampleRequest(full.Mine(1)), serverOf(full)
	ask := func(source byte) error {
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		route := &p2p.Route{Dialer: &net.Dialer{LocalAddr: Loopback(t, source)}}
		_, _, err := p2p.NewAnonymous(network.Network, route).Request(ctx, server, p2p.Samples, request)
		return err
	}
	hog := net.Dialer{LocalAddr: Loopback(t, 2)}
	var held []net.Conn
	for range p2p.FullLimits.Conns + 10 {
		held = append(held, Must(hog.DialContext(t.Context(), "tcp", server.Addrs[0].String())))
	}
	// Honest light nodes share an address with the hog if that is a Tor exit.
	if same, other := ask(2), ask(3); same != nil || other != nil {
		t.Errorf("the hog's address got %v, and another %v", same, other)
	}
	Check(held[0].SetReadDeadline(time.Now().Add(5 * time.Second)))
	if _, err := io.ReadAll(held[0]); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the hog keeps its oldest connection")
	}
	for _, conn := range held {
		_ = conn.Close()
	}
}

// BenchmarkCatchUp syncs 1,000 blocks twice. A peer that claims nothing makes every
// block disputed, and so forces a connection for each sample.
func BenchmarkCatchUp(b *testing.B) {
	const blocks = 1000
	network := New(b, config.Regtest())
	network.Network.SampleWindow = config.Regtest().SampleWindow
	full := network.Full()
	full.Mine(101)
	tip := full.MinePaying(blocks)
	catchUp := func(options ...Option) time.Duration {
		start, light := time.Now(), network.Light(append(options, To(full), AlwaysSampling)...)
		defer light.Close()
		for light.Index.Tip().Hash != tip.Hash && time.Since(start) < 10*time.Minute {
			time.Sleep(5 * time.Millisecond)
		}
		return time.Since(start) / blocks
	}
	for b.Loop() {
		shared, separate := catchUp(), catchUp(To(network.Puppet()))
		b.ReportMetric(shared.Seconds()*1e3, "ms/block")
		b.ReportMetric(separate.Seconds()*1e3, "ms/block-separately")
		b.ReportMetric(float64(separate)/float64(shared), "speed-up")
	}
}
