package p2p

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/x/rate"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/semaphore"
)

// A gate is a libp2p resource manager that accounts by address. libp2p's own
// accounts streams and memory by key, which limits nobody when every request may
// bring a new key, and it keeps each key's account after the key has gone.
type gate struct {
	network.NullResourceManager
	limits Limits
	rate   rate.Limiter

	mu        sync.Mutex
	all       usage
	addresses map[netip.Prefix]*usage
	keys      map[peer.ID]*binding
}

type usage struct {
	refs    int // connections, in either direction, and streams
	conns   int
	streams int
	bytes   *semaphore.Weighted
}

// A binding charges a key's streams to the address of its first connection.
type binding struct {
	address netip.Prefix
	conns   int
}

func newGate(limits Limits) *gate {
	perAddress := rate.Limit{RPS: connsPerSecond, Burst: connBurst}
	return &gate{
		limits: limits, all: usage{bytes: semaphore.NewWeighted(int64(limits.Bytes))},
		addresses: map[netip.Prefix]*usage{}, keys: map[peer.ID]*binding{},
		rate: rate.Limiter{SubnetRateLimiter: rate.SubnetLimiter{
			IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: perAddress}},
			IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: ipv6Site, Limit: perAddress}},
			GracePeriod:      time.Minute,
		}},
	}
}

// ipv6Site is the prefix that counts as one address, since one site has it all.
const ipv6Site = 48

func addressOf(endpoint multiaddr.Multiaddr) netip.Prefix {
	ip := AddrPort(endpoint).Addr()
	prefix, _ := ip.Prefix(min(ip.BitLen(), ipv6Site)) // fails only for too many bits
	return prefix
}

// charge adds to an address's usage, unless that would pass a limit. Negative
// amounts give back. The caller holds the lock.
func (g *gate) charge(address netip.Prefix, refs, conns, streams int) bool {
	u := g.addresses[address]
	if u == nil {
		u = &usage{bytes: semaphore.NewWeighted(int64(g.limits.Bytes / addressShare))}
	}
	if u.conns+conns > g.limits.Conns/addressShare || g.all.conns+conns > g.limits.Conns ||
		u.streams+streams > g.limits.Streams/addressShare || g.all.streams+streams > g.limits.Streams {
		return false
	}
	u.refs, u.conns, u.streams = u.refs+refs, u.conns+conns, u.streams+streams
	g.all.conns, g.all.streams = g.all.conns+conns, g.all.streams+streams
	if g.addresses[address] = u; u.refs == 0 {
		delete(g.addresses, address)
	}
	return true
}

func (g *gate) OpenConnection(dir network.Direction, _ bool, endpoint multiaddr.Multiaddr) (network.ConnManagementScope, error) {
	s := &connScope{gate: g, address: addressOf(endpoint)}
	if dir == network.DirInbound {
		if s.inbound = 1; !g.rate.Allow(s.address.Addr()) {
			return nil, network.ErrResourceLimitExceeded
		}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.charge(s.address, 1, s.inbound, 0) {
		return nil, network.ErrResourceLimitExceeded
	}
	return s, nil
}

type connScope struct {
	network.NullScope
	gate    *gate
	address netip.Prefix
	inbound int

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
	b := g.keys[key]
	if b == nil {
		b = &binding{address: s.address}
	}
	if s.done || b.conns >= maxConnsPerKey {
		return network.ErrResourceLimitExceeded
	}
	s.key, g.keys[key] = key, b
	b.conns++
	return nil
}

func (s *connScope) Done() {
	g := s.gate
	g.mu.Lock()
	defer g.mu.Unlock()
	if s.done {
		return
	}
	s.done = true
	g.charge(s.address, -1, -s.inbound, 0)
	if b := g.keys[s.key]; b != nil {
		if b.conns--; b.conns == 0 {
			delete(g.keys, s.key)
		}
	}
}

func (g *gate) OpenStream(key peer.ID, dir network.Direction) (network.StreamManagementScope, error) {
	if dir != network.DirInbound {
		return &network.NullScope{}, nil
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	b := g.keys[key]
	if b == nil || !g.charge(b.address, 1, 0, 1) {
		return nil, network.ErrResourceLimitExceeded
	}
	return &streamScope{bytes: g.addresses[b.address].bytes, done: sync.OnceFunc(func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.charge(b.address, -1, 0, -1)
	})}, nil
}

type streamScope struct {
	network.NullScope
	bytes *semaphore.Weighted
	done  func()
}

func (s *streamScope) Done() { s.done() }

// reserve waits until an inbound stream's address may hold that many more bytes,
// and returns the function that gives them back.
func (g *gate) reserve(ctx context.Context, s network.Stream, bytes int) (func(), error) {
	scope, ok := s.Scope().(*streamScope)
	if !ok {
		return nil, network.ErrResourceScopeClosed
	}
	n := int64(bytes)
	if err := scope.bytes.Acquire(ctx, n); err != nil {
		return nil, err
	}
	if err := g.all.bytes.Acquire(ctx, n); err != nil {
		scope.bytes.Release(n)
		return nil, err
	}
	return func() {
		g.all.bytes.Release(n)
		scope.bytes.Release(n)
	}, nil
}
