package memnet

import (
	"context"
	"fmt"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/spar-node/spar/p2p"
)

// Transport returns a libp2p transport that takes the place of TCP. Noise, yamux and the
// resource manager are the real ones.
func (h *Host) Transport() libp2p.Option {
	return libp2p.Transport(func(upgrader transport.Upgrader, resources network.ResourceManager) *memTransport {
		return &memTransport{h, upgrader, resources}
	})
}

type memTransport struct {
	host      *Host
	upgrader  transport.Upgrader
	resources network.ResourceManager
}

func (*memTransport) CanDial(addr multiaddr.Multiaddr) bool { return p2p.AddrPort(addr).IsValid() }
func (*memTransport) Protocols() []int                      { return []int{multiaddr.P_TCP} }
func (*memTransport) Proxy() bool                           { return false }

func (t *memTransport) Dial(ctx context.Context, addr multiaddr.Multiaddr, id peer.ID) (_ transport.CapableConn, err error) {
	scope, err := t.resources.OpenConnection(network.DirOutbound, true, addr)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			scope.Done()
		}
	}()
	if err := scope.SetPeer(id); err != nil {
		return nil, err
	}
	plain, err := t.host.DialContext(ctx, "tcp", p2p.AddrPort(addr).String())
	if err != nil {
		return nil, err
	}
	wrapped, err := manet.WrapNetConn(plain)
	if err != nil {
		return nil, err
	}
	return t.upgrader.Upgrade(ctx, t, wrapped, network.DirOutbound, id, scope)
}

func (t *memTransport) Listen(addr multiaddr.Multiaddr) (transport.Listener, error) {
	at := p2p.AddrPort(addr)
	if at.Addr() != t.host.IP {
		return nil, fmt.Errorf("%v is not an address of host %v", addr, t.host.IP)
	}
	plain, err := t.host.Listen(at.Port())
	if err != nil {
		return nil, err
	}
	wrapped, err := manet.WrapNetListener(plain)
	if err != nil {
		return nil, err
	}
	return t.upgrader.UpgradeGatedMaListener(t, t.upgrader.GateMaListener(wrapped)), nil
}
