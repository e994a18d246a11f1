package p2p

import (
	"context"
	"crypto/rand"
	"errors"
	mathrand "math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/multiformats/go-multistream"

	"github.com/spar-node/spar/config"
)

// A Server is a node that can be asked without being a peer.
type Server struct {
	ID    peer.ID
	Addrs []netip.AddrPort
}

// An Anonymous dialer makes each request over a connection and a key of its own.
//
// It speaks TCP, Noise and yamux as libp2p does, but has no libp2p host: that
// would identify itself, and could reuse a connection or a port.
type Anonymous struct {
	prefix string
	route  *Route
}

// NewAnonymous returns a dialer for a network.
func NewAnonymous(network *config.Network, route *Route) *Anonymous {
	return &Anonymous{prefix: protocolPrefix(network), route: route}
}

// Request makes one request. It also returns the bytes that crossed the socket in
// both directions, handshakes included.
func (a *Anonymous) Request(ctx context.Context, server Server, p Protocol, request []byte) ([]byte, int, error) {
	if len(server.Addrs) == 0 {
		return nil, 0, errors.New("the server has no address")
	}
	var answer []byte
	var messages atomic.Int64
	bytes, err := a.call(ctx, server.ID, server.Addrs[mathrand.IntN(len(server.Addrs))], func(conn net.Conn) error {
		// Every stream that the server opens is refused, identify among them.
		session, err := newMuxer(0).NewConn(conn, false, nil)
		if err != nil {
			return err
		}
		defer func() { _ = session.Close() }()
		stream, err := session.OpenStream(ctx)
		if err != nil {
			return err
		}
		t := transfer{meteredStream{multistream.NewMSSelect(stream, p.id(a.prefix)), &messages}, func() { _ = conn.Close() }}
		answer, err = t.exchange(ctx, p, request)
		return err
	})
	a.route.Meter.named[purposeOf[p.Name]].Add(messages.Load())
	a.route.Meter.named[ForHandshakes].Add(max(0, int64(bytes)-messages.Load()))
	return answer, bytes, err
}

// Answers reports whether a key answers at an address. The host does not name itself.
func (h *Host) Answers(ctx context.Context, id peer.ID, addr netip.AddrPort) bool {
	bytes, err := NewAnonymous(h.cfg.Network, h.cfg.Route).call(ctx, id, addr, func(net.Conn) error { return nil })
	h.cfg.Route.Meter.named[ForHandshakes].Add(int64(bytes))
	return err == nil
}

// call talks over a new secure connection, and returns the bytes that crossed the socket.
func (a *Anonymous) call(ctx context.Context, server peer.ID, addr netip.AddrPort, talk func(net.Conn) error) (int, error) {
	raw, err := a.route.DialContext(ctx, "tcp", addr.String())
	if err != nil {
		return 0, err
	}
	conn := &meteredConn{Conn: raw, meter: &a.route.Meter}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	secured, err := secure(ctx, conn, server)
	if err == nil {
		err = talk(secured)
	}
	stop()
	_ = conn.Close()
	return int(conn.bytes.Load()), err
}

func secure(ctx context.Context, conn net.Conn, server peer.ID) (net.Conn, error) {
	key, _, err := crypto.GenerateEd25519Key(rand.Reader)
	if err != nil {
		return nil, err
	}
	security, err := noise.New(noise.ID, key, []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: yamux.DefaultTransport}})
	if err != nil {
		return nil, err
	}
	if err := multistream.SelectProtoOrFail(noise.ID, conn); err != nil {
		return nil, err
	}
	return security.SecureOutbound(ctx, conn, server)
}
