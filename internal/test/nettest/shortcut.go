package nettest

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/test/memnet"
	"github.com/spar-node/spar/light"
	"github.com/spar-node/spar/p2p"
)

// handshake is about how long an anonymous request takes to arrive.
const handshake = 6 * memnet.Latency

// A shortcut is a light node's anonymous dialer, but for requests to a rogue, which it
// hands over without a connection. A node asks for a withheld block again and again, and
// those handshakes would take most of a run's CPU.
type shortcut struct {
	net     *Net
	machine *memnet.Host
	dialer  light.Requester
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
	rogues := s.net.rogues
	s.net.mu.Unlock()
	i := slices.IndexFunc(rogues, func(r *Rogue) bool { return r.Host.ID() == server.ID })
	if i < 0 || rogues[i].handlers[p] == nil {
		return s.dialer.Request(ctx, server, p, request)
	}
	for notify.Wait(ctx, nil, handshake) && !s.machine.Reaches(rogues[i].Machine) {
		notify.Wait(ctx, nil, time.Second)
	}
	if ctx.Err() != nil {
		return nil, 0, ctx.Err()
	}
	reply, err := rogues[i].handlers[p](context.WithValue(ctx, sourceKey{}, s.machine.IP), "", request)
	if !notify.Wait(ctx, nil, memnet.Latency) {
		return nil, 0, ctx.Err()
	}
	return reply, len(request) + len(reply), err
}
