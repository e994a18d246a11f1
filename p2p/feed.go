package p2p

import (
	"context"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/codec"
)

// A feed is a stream that stays open, on which one peer sends length-prefixed messages. Each
// costs a tenth of the framing of a request.

// HandleFeed takes in the messages of a protocol's feeds, which are streams that stay open, one
// at a time for each. An error ends the feed, and goes to Judge. Call it before Start.
func (h *Host) HandleFeed(p Protocol, handle Validator) {
	var open quota[peer.ID]
	h.libp2p.SetStreamHandler(p.id(h.prefix), func(s network.Stream) {
		defer func() { _ = s.Reset() }()
		from := s.Conn().RemotePeer()
		const perPeer = 2 // one may be on a connection that has died
		if !open.take(from, perPeer) {
			return
		}
		defer open.give(from)
		if !h.enter() {
			return
		}
		defer h.tasks.Done()
		var err error
		for err == nil {
			err = h.takeMessage(s, p, handle)
		}
		h.Judge(from, err)
	})
}

func (h *Host) takeMessage(s network.Stream, p Protocol, handle Validator) error {
	from := s.Conn().RemotePeer()
	ctx, release := h.bytes.Hold(h.forPeer(h.ctx, from))
	defer release()
	reset := func() { _ = s.Reset() }
	defer context.AfterFunc(ctx, reset)()
	t := transfer{h.cfg.Route.Meter.stream(p, s), reset}
	size, err := readLength(t.stream, p.MaxRequest)
	if err != nil {
		return err
	}
	message, err := t.read(ctx, size)
	if err != nil {
		return err
	}
	return handle(ctx, from, message)
}

// Feed opens a feed to a peer, and has write send on it. The context of write ends with the feed.
func (h *Host) Feed(ctx context.Context, id peer.ID, p Protocol, write func(ctx context.Context, send func([]byte) error) error) error {
	s, err := h.Open(ctx, id, p)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = s.Reset() })
	h.tasks.Go(func() {
		_, _ = s.Read(make([]byte, 1)) // the other side only ever resets it
		cancel()
	})
	t := transfer{h.cfg.Route.Meter.stream(p, s), cancel}
	return write(ctx, func(message []byte) error { return t.write(codec.AppendBytes(nil, message)) })
}
