package p2p

import (
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/fair"
)

// A Handler answers one request. Its error's text goes to the sender, and the
// error to Judge. Its context ends if the request has to make room for others.
type Handler func(ctx context.Context, from peer.ID, request []byte) ([]byte, error)

// Handle serves a protocol. Call it before Start.
func (h *Host) Handle(p Protocol, handle Handler) {
	h.libp2p.SetStreamHandler(p.id(h.prefix), func(s network.Stream) {
		if !h.enter() {
			_ = s.Reset()
			return
		}
		defer h.tasks.Done()
		h.Judge(s.Conn().RemotePeer(), h.serve(s, p, handle))
	})
}

// HandleBulk is Handle for a handler that reads much and waits for nobody. A reply is charged
// only once it exists, so such handlers take turns.
func (h *Host) HandleBulk(p Protocol, handle Handler) {
	h.Handle(p, func(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
		if err := h.bulk.Enter(ctx); err != nil {
			return nil, err
		}
		defer h.bulk.Leave()
		return handle(ctx, from, request)
	})
}

type callerKey struct{}

// Caller returns the connection that brought the request being handled.
func Caller(ctx context.Context) network.Conn {
	conn, _ := ctx.Value(callerKey{}).(network.Conn)
	return conn
}

func (h *Host) serve(s network.Stream, p Protocol, handle Handler) error {
	from := s.Conn().RemotePeer()
	ctx, release := h.bytes.Hold(h.forPeer(context.WithValue(h.ctx, callerKey{}, s.Conn()), from))
	defer release()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer closeWith(ctx, s)()
	t := transfer{h.cfg.Route.Meter.stream(p, s), cancel}
	size, err := t.length(p.MaxRequest, readStride)
	if err != nil {
		return errors.Join(err, t.reply(nil, err))
	}
	request, err := t.read(ctx, size)
	if err != nil {
		return err
	}
	thinking := time.AfterFunc(thinkTime, cancel)
	answer, failure := handle(ctx, from, request)
	thinking.Stop()
	if failure == nil {
		failure = fair.Charge(ctx, len(answer))
	}
	return errors.Join(failure, t.reply(answer, failure))
}

// closeWith resets s if ctx ends, and returns the function that closes it.
func closeWith(ctx context.Context, s network.MuxedStream) func() {
	stop := context.AfterFunc(ctx, func() { _ = s.Reset() })
	return func() {
		_ = s.Close()
		stop()
	}
}

// Open opens a bare stream to a connected peer.
func (h *Host) Open(ctx context.Context, id peer.ID, p Protocol) (network.Stream, error) {
	return h.libp2p.NewStream(network.WithNoDial(ctx, "peers only"), id, p.id(h.prefix))
}

// Request asks a connected peer, under this host's name.
func (h *Host) Request(ctx context.Context, id peer.ID, p Protocol, request []byte) (answer []byte, err error) {
	err = h.RequestFor(ctx, id, p, request, func(_ context.Context, data []byte) error {
		answer = data
		return nil
	})
	return answer, err
}

// RequestFor is Request for an answer that may wait a while to be used. It stays charged to
// the peer until use returns, whose context ends if it has to make room for others.
func (h *Host) RequestFor(ctx context.Context, id peer.ID, p Protocol, request []byte, use func(context.Context, []byte) error) error {
	ctx, release := h.bytes.Hold(h.forPeer(ctx, id))
	defer release()
	answer, err := h.exchange(ctx, id, p, request)
	if err != nil {
		return err
	}
	return use(ctx, answer)
}

func (h *Host) exchange(ctx context.Context, id peer.ID, p Protocol, request []byte) ([]byte, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	opening := time.AfterFunc(thinkTime, cancel)
	s, err := h.Open(ctx, id, p)
	opening.Stop()
	if err != nil {
		return nil, err
	}
	defer closeWith(ctx, s)()
	return transfer{h.cfg.Route.Meter.stream(p, s), cancel}.exchange(ctx, p, request)
}
