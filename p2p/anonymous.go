package p2p

import (
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/multiformats/go-multistream"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/flow"
)

// How long a request tries one address of a server before it also tries the next. The first is
// RFC 8305's; through Tor, a handshake that is going well takes longer.
const (
	directHeadStart  = 250 * time.Millisecond
	proxiedHeadStart = 2 * time.Second
)

// A Server is a node that can be asked without being a peer.
type Server struct {
	ID    peer.ID
	Addrs []netip.AddrPort

	// Given is where this node's operator says that the server is, as HOST:PORT. Other nodes
	// may know it elsewhere, so these come last.
	Given []string
}

// endpoints returns where to try the server, in order. That order owes nothing to earlier
// requests, which would link them.
func (s Server) endpoints() (order []string) {
	for _, addr := range shuffled(s.Addrs) {
		order = append(order, addr.String())
	}
	return unique(append(order, s.Given...))
}

func unique(texts []string) (kept []string) {
	for _, text := range texts {
		if !slices.Contains(kept, text) {
			kept = append(kept, text)
		}
	}
	return kept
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
	var answer []byte
	var messages atomic.Int64
	flow.Of(ctx).Waiting(true)
	bytes, err := a.call(ctx, server.ID, server.endpoints(), func(conn net.Conn) error {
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
	a.route.Meter.named[forHandshakes].Add(max(0, int64(bytes)-messages.Load()))
	return answer, bytes, err
}

// Answers reports whether a key answers at an address. The host does not name itself.
func (h *Host) Answers(ctx context.Context, id peer.ID, addr netip.AddrPort) bool {
	bytes, err := NewAnonymous(h.cfg.Network, h.cfg.Route).call(ctx, id, []string{addr.String()}, func(net.Conn) error { return nil })
	h.cfg.Route.Meter.named[forHandshakes].Add(int64(bytes))
	return err == nil
}

// An attempt is the outcome of dialling one endpoint.
type attempt struct {
	conn net.Conn
	err  error
}

// call talks over a new secure connection, and returns the bytes that crossed the sockets. It
// tries the next endpoint when one fails or is slow, and takes the first that answers.
func (a *Anonymous) call(ctx context.Context, server peer.ID, endpoints []string, talk func(net.Conn) error) (int, error) {
	ctx, cancel := context.WithCancel(ctx)
	var dials sync.WaitGroup
	var bytes atomic.Int64
	outcomes := make(chan attempt, len(endpoints))
	err, patience := errors.New("the server has no address"), a.headStart(ctx, len(endpoints))
	for open := 0; open+len(endpoints) > 0; {
		var next <-chan time.Time
		if len(endpoints) > 0 {
			at := endpoints[0]
			dials.Go(func() { bytes.Add(a.hold(ctx, server, at, outcomes)) })
			if open, endpoints = open+1, endpoints[1:]; len(endpoints) > 0 {
				next = time.After(patience)
			}
		}
		select {
		case <-next:
		case outcome := <-outcomes:
			if open, err = open-1, outcome.err; err == nil {
				open, endpoints, err = 0, nil, talk(outcome.conn)
			}
		}
	}
	cancel()
	dials.Wait()
	return int(bytes.Load()), err
}

// headStart is how long an endpoint is tried alone. All are tried in the first half of the time.
func (a *Anonymous) headStart(ctx context.Context, endpoints int) time.Duration {
	alone := directHeadStart
	if a.route.Proxy != "" {
		alone = proxiedHeadStart
	}
	if deadline, ok := ctx.Deadline(); ok && endpoints > 0 {
		return min(alone, time.Until(deadline)/time.Duration(2*endpoints))
	}
	return alone
}

// hold makes one attempt, keeps its socket open until ctx ends, and returns the bytes that crossed it.
func (a *Anonymous) hold(ctx context.Context, server peer.ID, endpoint string, outcomes chan<- attempt) int64 {
	raw, err := a.route.DialContext(ctx, "tcp", endpoint)
	if err != nil {
		outcomes <- attempt{nil, err}
		return 0
	}
	flow.Of(ctx).Waiting(true)
	conn := &meteredConn{Conn: raw, meter: &a.route.Meter}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	secured, err := secure(ctx, conn, server)
	if outcomes <- (attempt{secured, err}); err == nil {
		<-ctx.Done()
	}
	stop()
	_ = conn.Close()
	return conn.bytes.Load()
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
	flow.Of(ctx).Waiting(true)
	return security.SecureOutbound(ctx, conn, server)
}
