package p2p

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"go.uber.org/zap"
	"golang.org/x/net/proxy"
)

// A Route makes every outgoing connection of a node: directly, or else only through
// a SOCKS5 proxy. It is safe for concurrent use.
type Route struct {
	Proxy  string              // HOST:PORT, or empty
	Dialer proxy.ContextDialer // or nil for the system's
	Log    *zap.Logger

	// Meter counts all that goes this way, and all that comes to a host with this route.
	Meter Meter

	mu      sync.Mutex
	failure error
}

// DialContext connects to an IP address and port. Through a proxy, each connection
// has credentials of its own, so that Tor gives it a circuit of its own.
func (r *Route) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	if r.Proxy == "" {
		return r.dialer().DialContext(ctx, network, address)
	}
	target, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	socks, err := proxy.SOCKS5("tcp", r.Proxy, &proxy.Auth{User: rand.Text(), Password: rand.Text()}, toProxy{r})
	if err != nil {
		return nil, err
	}
	conn, err := socks.(proxy.ContextDialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return proxiedConn{conn, net.TCPAddrFromAddrPort(target)}, nil
}

func (r *Route) dialer() proxy.ContextDialer {
	if r.Dialer == nil {
		return new(net.Dialer)
	}
	return r.Dialer
}

// Failure returns why the proxy could not be reached at the last attempt, or nil.
func (r *Route) Failure() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.failure
}

// toProxy dials the proxy itself, and notes whether it is up.
type toProxy struct{ *Route }

func (p toProxy) Dial(network, address string) (net.Conn, error) {
	return p.DialContext(context.Background(), network, address)
}

func (p toProxy) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := p.dialer().DialContext(ctx, network, address)
	if ctx.Err() != nil {
		return conn, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case err != nil && p.failure == nil:
		p.failure = fmt.Errorf("the proxy at %s is down, and nothing is sent around it: %w", p.Proxy, err)
		p.Log.Error("blocks will pend", zap.Error(p.failure))
	case err == nil && p.failure != nil:
		p.failure = nil
		p.Log.Info("the proxy is back")
	}
	return conn, err
}

// A proxiedConn names the other node, and not the proxy, as its remote end.
type proxiedConn struct {
	net.Conn
	remote net.Addr
}

func (c proxiedConn) RemoteAddr() net.Addr { return c.remote }

// noLookups is the name resolver of a host behind a proxy.
type noLookups struct{}

var errLookup = errors.New("looking up a name would go around the proxy; give an IP address")

func (noLookups) ResolveDNSAddr(context.Context, peer.ID, multiaddr.Multiaddr, int, int) ([]multiaddr.Multiaddr, error) {
	return nil, errLookup
}

func (noLookups) ResolveDNSComponent(context.Context, multiaddr.Multiaddr, int) ([]multiaddr.Multiaddr, error) {
	return nil, errLookup
}

// AddrPort returns the endpoint of an /ip4 or /ip6 TCP address, and otherwise the
// zero value. It never looks up a name.
func AddrPort(addr multiaddr.Multiaddr) netip.AddrPort {
	if !manet.IsThinWaist(addr) {
		return netip.AddrPort{}
	}
	converted, _ := manet.ToNetAddr(addr)
	tcp, ok := converted.(*net.TCPAddr)
	if !ok {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap(), tcp.AddrPort().Port())
}
