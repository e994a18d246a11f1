package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/flow"
)

// A stream carries one exchange. Each side writes one length-prefixed message;
// the reply's first byte says whether the rest is an answer or a refusal.
const (
	statusOK      = 0
	statusRefused = 1

	maxRefusal = 200

	// thinkTime is how long a handler has. Its caller also allows for a request that is still on its way.
	thinkTime = 30 * time.Second

	// A message moves in strides, which are short so that a slow link shows its progress. Each has a
	// time limit, and the whole has none. A writer waits longer, since it hears of progress only
	// when its reader has emptied half a window.
	strideBytes = 8 << 10
	readStride  = 30 * time.Second
	writeStride = 2 * readStride
)

// ErrRefused is wrapped when the other side answers with an error.
var ErrRefused = errors.New("refused")

// A transfer moves the messages of one exchange, for as long as they keep moving.
type transfer struct {
	stream io.ReadWriter
	abort  func() // fails what the stream is waiting for
}

func (t transfer) paced(limit time.Duration, stride func() error) error {
	defer time.AfterFunc(limit, t.abort).Stop()
	return stride()
}

func (t transfer) write(message []byte) error {
	for part := range slices.Chunk(message, strideBytes) {
		if err := t.paced(writeStride, func() error {
			_, err := t.stream.Write(part)
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}

// read grows its buffer, and its charge, only as bytes arrive.
func (t transfer) read(ctx context.Context, size int) ([]byte, error) {
	const firstBuffer = 4 << 10
	var message []byte
	for len(message) < size {
		have := len(message)
		if have == cap(message) {
			room := min(size, max(firstBuffer, 2*have))
			if err := fair.Charge(ctx, room-have); err != nil {
				return nil, err
			}
			message = append(make([]byte, 0, room), message...)
		}
		message = message[:min(cap(message), have+strideBytes)]
		if err := t.paced(readStride, func() error {
			_, err := io.ReadFull(t.stream, message[have:])
			return err
		}); err != nil {
			return nil, err
		}
		flow.Of(ctx).Received(len(message) - have)
	}
	return message, nil
}

func (t transfer) reply(answer []byte, failure error) error {
	status := byte(statusOK)
	if failure != nil {
		text := failure.Error()
		status, answer = statusRefused, []byte(text[:min(len(text), maxRefusal)])
	}
	head := append(codec.AppendInt(nil, len(answer)+1), status)
	if len(answer) < 8<<10 {
		head, answer = append(head, answer...), nil // one frame instead of two
	}
	if err := t.write(head); err != nil {
		return err
	}
	return t.write(answer)
}

// length reads a message's prefix, which must come within a time.
func (t transfer) length(limit int, within time.Duration) (size int, err error) {
	err = t.paced(within, func() (err error) {
		size, err = readLength(t.stream, limit)
		return err
	})
	return size, err
}

func (t transfer) exchange(ctx context.Context, p Protocol, request []byte) ([]byte, error) {
	if len(request) > p.MaxRequest { // the peer would ban for it
		return nil, fmt.Errorf("it has %d bytes, and a peer takes at most %d by %s", len(request), p.MaxRequest, p.Name)
	}
	watcher := flow.Of(ctx)
	watcher.Waiting(true)
	defer watcher.Waiting(false)
	watcher.Sent(len(request))
	if err := t.write(codec.AppendBytes(nil, request)); err != nil {
		return nil, err
	}
	size, err := t.length(1+max(p.replyLimit(len(request)), maxRefusal), thinkTime+time.Duration(len(request)/strideBytes)*time.Second)
	if err != nil {
		return nil, err
	}
	watcher.Received(1)
	reply, err := t.read(ctx, size)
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
