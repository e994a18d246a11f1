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
)

// A stream carries one exchange. Each side writes one length-prefixed message;
// the reply's first byte says whether the rest is an answer or a refusal.
const (
	statusOK      = 0
	statusRefused = 1

	maxRefusal = 200

	// A message under way must move by strideBytes in each strideTime.
	strideBytes = 32 << 10
	strideTime  = 10 * time.Second
)

// ErrRefused is wrapped when the other side answers with an error.
var ErrRefused = errors.New("refused")

// A transfer moves the messages of one exchange, at the least rate or not at all.
type transfer struct {
	stream io.ReadWriter
	abort  func() // fails what the stream is waiting for
}

func (t transfer) paced(stride func() error) error {
	defer time.AfterFunc(strideTime, t.abort).Stop()
	return stride()
}

func (t transfer) write(message []byte) error {
	for part := range slices.Chunk(message, strideBytes) {
		if err := t.paced(func() error {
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
		if err := t.paced(func() error {
			_, err := io.ReadFull(t.stream, message[have:])
			return err
		}); err != nil {
			return nil, err
		}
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

// exchange leaves the time that the other side takes to think to the protocol's time-out.
func (t transfer) exchange(ctx context.Context, p Protocol, request []byte) ([]byte, error) {
	if len(request) > p.MaxRequest { // the peer would ban for it
		return nil, fmt.Errorf("it has %d bytes, and a peer takes at most %d by %s", len(request), p.MaxRequest, p.Name)
	}
	if err := t.write(codec.AppendBytes(nil, request)); err != nil {
		return nil, err
	}
	size, err := readLength(t.stream, 1+max(p.replyLimit(len(request)), maxRefusal))
	if err != nil {
		return nil, err
	}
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
