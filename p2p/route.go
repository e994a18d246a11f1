package p2p

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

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

	mu       sync.Mutex
	failure  error
	open     bool      // the proxy takes no credentials
	refusal  error     // the last
	refusals int       // in a row
	logged   time.Time // when refusals were last logged
}

// DialContext connects to a host and port. Through a proxy, each connection has credentials of
// its own, so that Tor gives it a circuit of its own, and a name is left for the proxy to look up.
func (r *Route) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	if r.Proxy == "" {
		return r.dialer().DialContext(ctx, network, address)
	}
	return r.dialProxied(ctx, address)
}

func (r *Route) dialer() proxy.ContextDialer {
	if r.Dialer == nil {
		return new(net.Dialer)
	}
	return r.Dialer
}

// Failure returns why the proxy could not be used at the last attempt, or nil.
func (r *Route) Failure() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.failure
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
