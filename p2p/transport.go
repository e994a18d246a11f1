package p2p

import (
	"context"
	"errors"
	"net"
	"slices"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// A proxyTransport takes the place of libp2p's TCP behind a proxy. That one can dial no name, and
// logs an error for each connection that is no plain socket.
type proxyTransport struct {
	route     *Route
	upgrader  transport.Upgrader
	resources network.ResourceManager
}

func (r *Route) newTransport(upgrader transport.Upgrader, resources network.ResourceManager) *proxyTransport {
	return &proxyTransport{r, upgrader, resources}
}

func (*proxyTransport) Protocols() []int {
	return []int{multiaddr.P_TCP}
}

func (*proxyTransport) CanDial(addr multiaddr.Multiaddr) bool {
	hosts := []int{multiaddr.P_IP4, multiaddr.P_IP6, multiaddr.P_DNS, multiaddr.P_DNS4, multiaddr.P_DNS6}
	return len(addr) == 2 && slices.Contains(hosts, addr[0].Code()) && addr[1].Code() == multiaddr.P_TCP
}

// SkipResolve leaves a name to the proxy.
func (*proxyTransport) SkipResolve(context.Context, multiaddr.Multiaddr) bool { return true }

// Proxy is libp2p's word for a relay.
func (*proxyTransport) Proxy() bool { return false }

func (*proxyTransport) Listen(multiaddr.Multiaddr) (transport.Listener, error) {
	return nil, errors.New("a listener would show the address that the proxy hides")
}

func (t *proxyTransport) Dial(ctx context.Context, addr multiaddr.Multiaddr, id peer.ID) (transport.CapableConn, error) {
	conn, err := t.route.dialProxied(ctx, net.JoinHostPort(addr[0].Value(), addr[1].Value()))
	if err != nil {
		return nil, err
	}
	local, err := manet.FromNetAddr(conn.LocalAddr())
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	scope, err := t.resources.OpenConnection(network.DirOutbound, true, addr)
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	// The upgrader closes both if it fails.
	return t.upgrader.Upgrade(ctx, t, proxiedConn{conn, local, addr}, network.DirOutbound, id, scope)
}

// A proxiedConn names the other node, and not the proxy, as its remote end.
type proxiedConn struct {
	net.Conn
	local, remote multiaddr.Multiaddr
}

func (c proxiedConn) LocalMultiaddr() multiaddr.Multiaddr  { return c.local }
func (c proxiedConn) RemoteMultiaddr() multiaddr.Multiaddr { return c.remote }

// noLookups is the name resolver of a host behind a proxy.
type noLookups struct{}

var errLookup = errors.New("its look-up would go around the proxy; give an IP address or a /dns4 name")

func (noLookups) ResolveDNSAddr(context.Context, peer.ID, multiaddr.Multiaddr, int, int) ([]multiaddr.Multiaddr, error) {
	return nil, errLookup
}

func (noLookups) ResolveDNSComponent(context.Context, multiaddr.Multiaddr, int) ([]multiaddr.Multiaddr, error) {
	return nil, errLookup
}
