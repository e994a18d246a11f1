package zmq

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-zeromq/zmq4"
	"github.com/go-zeromq/zmq4/security/null"
)

const (
	handshakeTime = 10 * time.Second

	// maxFrame bounds what a subscriber sends, which is names and subscriptions.
	maxFrame = 1 << 10
)

// ZMTP 3.0: a greeting of a fixed size, and then frames that start with these flags.
const (
	greetingSize = 64

	flagMore    = 1
	flagLong    = 2
	flagCommand = 4
)

// A subscriber is one connection. zmq4 allocates whatever a frame's length says, so it gets to read
// only the handshake, and only frames that have been read whole.
type subscriber struct {
	net.Conn
	in     *bufio.Reader
	out    *bufio.Writer
	passed io.Reader // what zmq4 may read next

	mu       sync.Mutex
	prefixes map[string]bool // of topics, so there are few
}

func (s *subscriber) Write(b []byte) (int, error) { return s.out.Write(b) }

func (s *subscriber) Read(b []byte) (int, error) {
	if err := s.out.Flush(); err != nil {
		return 0, err
	}
	if n, err := s.passed.Read(b); n > 0 || err != io.EOF {
		return n, err
	}
	head, body, err := s.frame()
	if err != nil {
		return 0, err
	}
	s.passed = bytes.NewReader(append(head, body...))
	return s.passed.Read(b)
}

func (s *subscriber) frame() (head, body []byte, err error) {
	head = make([]byte, 2, 9)
	if _, err := io.ReadFull(s.in, head); err != nil {
		return nil, nil, err
	}
	size := uint64(head[1])
	if head[0]&flagLong != 0 {
		head = head[:9]
		if _, err := io.ReadFull(s.in, head[2:]); err != nil {
			return nil, nil, err
		}
		size = binary.BigEndian.Uint64(head[1:])
	}
	if size > maxFrame || head[0]&flagMore != 0 {
		return nil, nil, errors.New("no subscriber sends such a frame")
	}
	body = make([]byte, size)
	_, err = io.ReadFull(s.in, body)
	return head, body, err
}

func (s *subscriber) handshake() (conn *zmq4.Conn, err error) {
	defer func() {
		if cause := recover(); cause != nil { // as zmq4 does on a short property, or an unknown kind of socket
			err = fmt.Errorf("bad handshake: %v", cause)
		}
	}()
	_ = s.SetDeadline(time.Now().Add(handshakeTime)) // a socket that fails here fails next too
	if conn, err = zmq4.Open(s, null.Security(), zmq4.Pub, nil, true, nil); err != nil {
		return nil, err
	}
	return conn, s.SetDeadline(time.Time{})
}

func (e *endpoint) serve(ctx context.Context, socket net.Conn) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	e.tasks.Go(func() {
		<-ctx.Done()
		_ = socket.Close()
	})
	s := &subscriber{Conn: socket, in: bufio.NewReader(socket), out: bufio.NewWriter(socket), prefixes: map[string]bool{}}
	s.passed = io.LimitReader(s.in, greetingSize)
	conn, err := s.handshake()
	if err != nil {
		return
	}
	defer e.join(s)()
	pings := make(chan []byte, 1)
	e.tasks.Go(func() {
		defer cancel()
		s.listen(pings)
	})
	for err == nil && ctx.Err() == nil {
		grown := e.grown.Next()
		if m, found := e.next(s); found {
			err = conn.SendMsg(zmq4.NewMsgFrom([]byte(m.topic), m.body, binary.LittleEndian.AppendUint32(nil, m.sequence)))
		} else if err = s.out.Flush(); err == nil {
			select {
			case <-grown:
			case token := <-pings:
				err = conn.SendCmd(zmq4.CmdPong, token)
			case <-ctx.Done():
			}
		}
	}
}

// listen takes subscriptions and heartbeats until the connection fails.
func (s *subscriber) listen(pings chan<- []byte) {
	for head, body, err := s.frame(); err == nil; head, body, err = s.frame() {
		const ping, timeToLive = "\x04" + zmq4.CmdPing, 2
		if rest, ok := bytes.CutPrefix(body, []byte(ping)); ok && head[0]&flagCommand != 0 {
			select {
			case pings <- rest[min(timeToLive, len(rest)):]:
			default: // any traffic will do for an answer
			}
		} else if head[0]&flagCommand == 0 && len(body) > 0 && body[0] <= 1 {
			s.subscribe(string(body[1:]), body[0] == 1)
		}
	}
}

func (s *subscriber) subscribe(prefix string, wanted bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if slices.ContainsFunc(topics, func(topic Topic) bool { return strings.HasPrefix(string(topic), prefix) }) {
		s.prefixes[prefix] = wanted
	}
}

func (s *subscriber) wants(topic Topic) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for prefix, wanted := range s.prefixes {
		if wanted && strings.HasPrefix(string(topic), prefix) {
			return true
		}
	}
	return false
}
