package zmq

import (
	"context"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/spar-node/spar/internal/base/notify"
)

const (
	// Backlog is how many messages an endpoint keeps for its slowest subscriber, in at most backlogBytes.
	Backlog      = 100_000
	backlogBytes = 32 << 20

	maxSubscribers = 32
)

type message struct {
	topic    Topic
	body     []byte
	sequence uint32
}

// An endpoint is a PUB socket. zmq4's own writes to its subscribers in turn, so that one that has
// stopped reading stops them all. Here each reads one shared log at its own pace.
type endpoint struct {
	address  string
	listener net.Listener
	cancel   context.CancelFunc
	tasks    sync.WaitGroup
	grown    notify.Signal

	mu      sync.Mutex
	log     []message
	first   int // the number of log[0]
	bytes   int
	cursors map[*subscriber]int // the number of the message that each gets next
}

func listen(ctx context.Context, address string) (*endpoint, error) {
	host, port, err := net.SplitHostPort(strings.TrimPrefix(address, "tcp://"))
	if err != nil {
		return nil, err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(strings.TrimPrefix(host, "*"), port))
	if err != nil {
		return nil, err
	}
	_, port, _ = net.SplitHostPort(listener.Addr().String()) // which it has chosen, for port 0
	e := &endpoint{address: "tcp://" + net.JoinHostPort(host, port), listener: netutil.LimitListener(listener, maxSubscribers), cursors: map[*subscriber]int{}}
	ctx, e.cancel = context.WithCancel(context.WithoutCancel(ctx))
	e.tasks.Go(func() {
		for ctx.Err() == nil {
			if conn, err := e.listener.Accept(); err == nil {
				e.tasks.Go(func() { e.serve(ctx, conn) })
			} else {
				notify.Wait(ctx, nil, time.Second) // it is closed, or the process is short of files
			}
		}
	})
	return e, nil
}

func (e *endpoint) close() error {
	e.cancel()
	defer e.tasks.Wait()
	return e.listener.Close()
}

// send never waits.
func (e *endpoint) send(m message) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.log, e.bytes = append(e.log, m), e.bytes+len(m.body)
	e.trim()
	e.grown.Fire()
}

// trim drops what every subscriber has had, and what there is no room for. It needs the lock.
func (e *endpoint) trim() {
	needed := e.first + len(e.log)
	for _, cursor := range e.cursors {
		needed = min(needed, cursor)
	}
	for e.first < needed || len(e.log) > Backlog || e.bytes > backlogBytes {
		e.first, e.bytes = e.first+1, e.bytes-len(e.log[0].body)
		e.log[0] = message{}
		e.log = e.log[1:]
	}
}

func (e *endpoint) join(s *subscriber) (leave func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.cursors[s] = e.first + len(e.log)
	return func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		delete(e.cursors, s)
		e.trim()
	}
}

// next returns the oldest message that a subscriber wants and has not had.
func (e *endpoint) next(s *subscriber) (m message, found bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	defer e.trim()
	from := max(e.cursors[s], e.first)
	i := slices.IndexFunc(e.log[from-e.first:], func(m message) bool { return s.wants(m.topic) })
	if i < 0 {
		e.cursors[s] = e.first + len(e.log)
		return message{}, false
	}
	e.cursors[s] = from + i + 1
	return e.log[from-e.first+i], true
}
