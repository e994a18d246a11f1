package p2p

import (
	"io"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/x/rate"
	"github.com/multiformats/go-multiaddr"

	"github.com/spar-node/spar/internal/base/fair"
)

// A gate is a libp2p resource manager that shares inbound connections and streams by address.
// libp2p's own accounts by key, which limits nobody when every request may bring a new key,
// and it refuses the newcomer, so that whoever comes first keeps everyone else out.
type gate struct {
	network.NullResourceManager
	rank func(peer.ID) fair.Rank
	drop func(peer.ID) // closes a key's connections, without blocking

	rate    rate.Limiter
	visits  fair.Pool // inbound connections that are no peer's
	streams fair.Pool

	mu       sync.Mutex
	accepted map[string]io.Closer // by remote address, until its scope is opened
	keys     map[peer.ID][]*connScope
}

func newGate(limits Limits, rank func(peer.ID) fair.Rank, drop func(peer.ID)) *gate {
	perAddress := rate.Limit{RPS: connsPerSecond, Burst: connBurst}
	return &gate{
		rank: rank, drop: drop, visits: fair.Pool{Limit: limits.Conns, Fresh: true}, streams: fair.Pool{Limit: limits.Streams},
		accepted: map[string]io.Closer{}, keys: map[peer.ID][]*connScope{},
		rate: rate.Limiter{SubnetRateLimiter: rate.SubnetLimiter{
			IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: perAddress}},
			IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: 48, Limit: perAddress}},
			GracePeriod:      time.Minute,
		}},
	}
}

// accept notes a socket, which libp2p shows only to the connection gater, just before it
// calls OpenConnection. Without it, one that stalls in its handshake could not be evicted.
func (g *gate) accept(conn network.ConnMultiaddrs) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.accepted[conn.RemoteMultiaddr().String()], _ = conn.(io.Closer)
}

func (g *gate) OpenConnection(dir network.Direction, _ bool, endpoint multiaddr.Multiaddr) (network.ConnManagementScope, error) {
	s := &connScope{gate: g, address: AddrPort(endpoint).Addr()}
	if dir != network.DirInbound {
		return s, nil
	}
	g.mu.Lock()
	socket := g.accepted[endpoint.String()]
	delete(g.accepted, endpoint.String())
	g.mu.Unlock()
	if socket == nil || !g.rate.Allow(s.address) {
		return nil, network.ErrResourceLimitExceeded
	}
	if s.visit = g.visits.Take(fair.Owner{Address: s.address}, 1, func() { _ = socket.Close() }); s.visit == nil {
		return nil, network.ErrResourceLimitExceeded
	}
	return s, nil
}

// settle takes a peer's connections out of the visits. The peers have a bound of their own.
func (g *gate) settle(key peer.ID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, s := range g.keys[key] {
		s.visit.Release()
	}
}

// address returns that of a key's oldest connection.
func (g *gate) address(key peer.ID) netip.Addr {
	g.mu.Lock()
	defer g.mu.Unlock()
	if conns := g.keys[key]; len(conns) > 0 {
		return conns[0].address
	}
	return netip.Addr{}
}

// owner says whose share a key's work comes out of.
func (g *gate) owner(key peer.ID) fair.Owner {
	return fair.Owner{Rank: g.rank(key), Address: g.address(key), Key: string(key)}
}

type connScope struct {
	network.NullScope
	gate    *gate
	address netip.Addr
	visit   *fair.Lease // or nil

	// Guarded by the gate's lock.
	key  peer.ID
	done bool
}

// PeerScope is nil until SetPeer, which is how libp2p knows to call that.
func (s *connScope) PeerScope() network.PeerScope {
	s.gate.mu.Lock()
	defer s.gate.mu.Unlock()
	if s.key == "" {
		return nil
	}
	return &s.NullScope
}

func (s *connScope) SetPeer(key peer.ID) error {
	g := s.gate
	g.mu.Lock()
	defer g.mu.Unlock()
	if s.done || len(g.keys[key]) >= maxConnsPerKey {
		return network.ErrResourceLimitExceeded
	}
	s.key, g.keys[key] = key, append(g.keys[key], s)
	return nil
}

func (s *connScope) Done() {
	s.visit.Release()
	g := s.gate
	g.mu.Lock()
	defer g.mu.Unlock()
	s.done = true
	if g.keys[s.key] = slices.DeleteFunc(g.keys[s.key], func(other *connScope) bool { return other == s }); len(g.keys[s.key]) == 0 {
		delete(g.keys, s.key)
	}
}

// OpenStream has no hold on the stream, so evicting one costs its key the connection.
func (g *gate) OpenStream(key peer.ID, dir network.Direction) (network.StreamManagementScope, error) {
	if dir != network.DirInbound {
		return &network.NullScope{}, nil
	}
	lease := g.streams.Take(g.owner(key), 1, func() { g.drop(key) })
	if lease == nil {
		return nil, network.ErrResourceLimitExceeded
	}
	return &streamScope{lease: lease}, nil
}

type streamScope struct {
	network.NullScope
	lease *fair.Lease
}

func (s *streamScope) Done() { s.lease.Release() }
