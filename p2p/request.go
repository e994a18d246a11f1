package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/codec"
)

// A stream carries one exchange. Each side writes one length-prefixed message;
// the reply's first byte says whether the rest is an answer or a refusal.
const (
	statusOK      = 0
	statusRefused = 1

	maxRefusal = 200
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
		h.Judge(s.Conn().RemotePeer(), h.serve(s, p, handle))
	})
}

type callerKey struct{}

// Caller returns the connection that brought the request being handled.
func Caller(ctx context.Context) network.Conn {
	conn, _ := ctx.Value(callerKey{}).(network.Conn)
	return conn
}

func (h *Host) serve(s network.Stream, p Protocol, handle Handler) error {
	ctx, cancel := context.WithTimeout(context.WithValue(h.ctx, callerKey{}, s.Conn()), p.timeout())
	defer cancel()
	defer closeWith(ctx, s)()
	size, err := readLength(s, p.MaxRequest)
	if err != nil {
		return errors.Join(err, reply(s, nil, err))
	}
	release, err := h.gate.reserve(ctx, s, size+p.replyLimit(size))
	if err != nil {
		return err
	}
	defer release()
	request, err := readBody(s, size)
	if err != nil {
		return err
	}
	answer, failure := handle(ctx, s.Conn().RemotePeer(), request)
	return errors.Join(failure, reply(s, answer, failure))
}

func reply(s io.Writer, answer []byte, failure error) error {
	status := byte(statusOK)
	if failure != nil {
		text := failure.Error()
		status, answer = statusRefused, []byte(text[:min(len(text), maxRefusal)])
	}
	head := append(codec.AppendInt(nil, len(answer)+1), status)
	if len(answer) < 8<<10 {
		head, answer = append(head, answer...), nil // one frame instead of two
	}
	_, err := s.Write(head)
	if err == nil {
		_, err = s.Write(answer)
	}
	return err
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
func (h *Host) Request(ctx context.Context, id peer.ID, p Protocol, request []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, p.timeout())
	defer cancel()
	s, err := h.Open(ctx, id, p)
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
	size, err := readLength(s, 1+max(p.replyLimit(len(request)), maxRefusal))
	if err != nil {
		return nil, err
	}
	reply, err := readBody(s, size)
	if err != nil {
		return nil, err
	}
	r := codec.NewReader(p.Name+" reply", reply)
	if r.Int(statusRefused) == statusRefused {
		return nil, fmt.Errorf("%w: %q", ErrRefused, r.Take(min(r.Len(), maxRefusal)))
	}
	return r.Rest(), r.Err()
}

// readLength refuses an oversized message by its prefix.
func readLength(s io.Reader, limit int) (int, error) {
	var prefix [5]byte
	n := 0
	for ; n == 0 || n < len(prefix) && prefix[n-1] >= 0x80; n++ {
		if _, err := io.ReadFull(s, prefix[n:n+1]); err != nil {
			return 0, err
		}
	}
	r := codec.NewReader("message length", prefix[:n])
	size := r.Int(limit)
	return size, r.Finish()
}

// readBody grows its buffer only as bytes arrive.
func readBody(s io.Reader, size int) ([]byte, error) {
	message, err := io.ReadAll(io.LimitReader(s, int64(size)))
	if err == nil && len(message) < size {
		err = io.ErrUnexpectedEOF
	}
	return message, err
}
