package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/codec"
)

// A stream carries one exchange. Each side writes one length-prefixed message;
// the reply's first byte says whether the rest is an answer or a refusal.
const (
	statusOK      = 0
	statusRefused = 1

	maxRefusal     = 200
	requestTimeout = 30 * time.Second
)

// ErrRefused is wrapped when the other side answers with an error.
var ErrRefused = errors.New("refused")

// A Handler answers one request. Its error's text goes to the sender, and the
// error to Judge.
type Handler func(ctx context.Context, from peer.ID, request []byte) ([]byte, error)

// Handle serves a protocol. Call it before Start.
func (h *Host) Handle(p Protocol, handle Handler) {
	h.libp2p.SetStreamHandler(p.id(h.prefix), func(s network.Stream) {
		if !h.enter() {
			_ = s.Reset()
			return
		}
		defer h.tasks.Done()
		from := s.Conn().RemotePeer()
		h.Judge(from, serve(h.ctx, s, p, func(ctx context.Context, request []byte) ([]byte, error) {
			return handle(ctx, from, request)
		}))
	})
}

func serve(ctx context.Context, s network.MuxedStream, p Protocol, handle func(context.Context, []byte) ([]byte, error)) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	defer closeWith(ctx, s)()
	var reply []byte
	request, failure := readMessage(s, p.MaxRequest)
	if failure == nil {
		reply, failure = handle(ctx, request)
	}
	status := byte(statusOK)
	if failure != nil {
		text := failure.Error()
		status, reply = statusRefused, []byte(text[:min(len(text), maxRefusal)])
	}
	_, err := s.Write(append(append(codec.AppendInt(nil, len(reply)+1), status), reply...))
	return errors.Join(failure, err)
}

// closeWith resets s if ctx ends, and returns the function that closes it.
func closeWith(ctx context.Context, s network.MuxedStream) func() {
	stop := context.AfterFunc(ctx, func() { _ = s.Reset() })
	return func() {
		_ = s.Close()
		stop()
	}
}

// Request asks a connected peer, under this host's name.
func (h *Host) Request(ctx context.Context, id peer.ID, p Protocol, request []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	s, err := h.libp2p.NewStream(network.WithNoDial(ctx, "peers only"), id, p.id(h.prefix))
	if err != nil {
		return nil, err
	}
	defer closeWith(ctx, s)()
	return exchange(s, p, request)
}

func exchange(s io.ReadWriter, p Protocol, request []byte) ([]byte, error) {
	if _, err := s.Write(codec.AppendBytes(nil, request)); err != nil {
		return nil, err
	}
	reply, err := readMessage(s, 1+max(p.MaxReply, maxRefusal))
	if err != nil {
		return nil, err
	}
	r := codec.NewReader(p.Name+" reply", reply)
	if r.Int(statusRefused) == statusRefused {
		return nil, fmt.Errorf("%w: %q", ErrRefused, r.Take(min(r.Len(), maxRefusal)))
	}
	return r.Rest(), r.Err()
}

// readMessage refuses an oversized message by its prefix, and grows its buffer
// only as bytes arrive.
func readMessage(s io.Reader, limit int) ([]byte, error) {
	var prefix [5]byte
	n := 0
	for ; n == 0 || n < len(prefix) && prefix[n-1] >= 0x80; n++ {
		if _, err := io.ReadFull(s, prefix[n:n+1]); err != nil {
			return nil, err
		}
	}
	r := codec.NewReader("message length", prefix[:n])
	size := r.Int(limit)
	if err := r.Finish(); err != nil {
		return nil, err
	}
	message, err := io.ReadAll(io.LimitReader(s, int64(size)))
	if err == nil && len(message) < size {
		err = io.ErrUnexpectedEOF
	}
	return message, err
}
