package nettest

import (
	"context"
	"net/netip"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/flow"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/test/memnet"
	"github.com/spar-node/spar/light"
	"github.com/spar-node/spar/p2p"
)

// handshake is about how long an anonymous request takes to arrive.
const handshake = 6 * memnet.Latency

// A shortcut is a light node's anonymous dialer, but for requests to a puppet, which it
// hands over without a connection. A node asks for a withheld block again and again, and
// those handshakes would take most of a run's CPU.
type shortcut struct {
	net     *Net
	machine *memnet.Host
	dialer  light.Requester
}

// A door is one protocol of one puppet, and a backDoor is how a shortcut gets there.
type (
	door struct {
		server   peer.ID
		protocol p2p.Protocol
	}
	backDoor struct {
		machine *memnet.Host
		serve   p2p.Handler
	}
)

// handle serves a protocol to connections and to shortcuts alike.
func (p *Puppet) handle(n *Net, protocol p2p.Protocol, serve p2p.Handler) {
	p.Host.Handle(protocol, serve)
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.doors == nil {
		n.doors = map[door]backDoor{}
	}
	n.doors[door{p.Host.ID(), protocol}] = backDoor{p.Machine, serve}
}

type sourceKey struct{}

// source returns the address that the request being handled came from.
func source(ctx context.Context) netip.Addr {
	if addr, ok := ctx.Value(sourceKey{}).(netip.Addr); ok {
		return addr
	}
	return p2p.AddrPort(p2p.Caller(ctx).RemoteMultiaddr()).Addr()
}

func (s shortcut) Request(ctx context.Context, server p2p.Server, p p2p.Protocol, request []byte) ([]byte, int, error) {
	s.net.mu.Lock()
	to, open := s.net.doors[door{server.ID, p}]
	s.net.mu.Unlock()
	if !open {
		return s.dialer.Request(ctx, server, p, request)
	}
	for notify.Wait(ctx, nil, handshake) && !s.machine.Reaches(to.machine) {
		notify.Wait(ctx, nil, time.Second)
	}
	if ctx.Err() != nil {
		return nil, 0, ctx.Err()
	}
	reply, err := to.serve(context.WithValue(ctx, sourceKey{}, s.machine.IP), "", request)
	if !notify.Wait(ctx, nil, memnet.Latency) {
		return nil, 0, ctx.Err()
	}
	flow.Of(ctx).Received(len(reply))
	flow.Of(ctx).Waiting(false)
	return reply, len(request) + len(reply), err
}
