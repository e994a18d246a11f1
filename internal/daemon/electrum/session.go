package electrum

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sync/semaphore"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/history"
)

// A session is one wallet's connection.
type session struct {
	*Server
	conn net.Conn

	// An answer is worked out and written under the lock, so no notification overtakes it.
	mu            sync.Mutex
	out           *bufio.Writer
	tip           *chain.Entry // as last told, or nil without a subscription
	subscriptions map[filter.Item]*subscription
	lost          *simplelru.LRU[chainhash.Hash, *history.Entry] // which the wallet may yet ask for
}

func newSession(s *Server, conn net.Conn) *session {
	const keptLost = 8
	lost, _ := simplelru.NewLRU[chainhash.Hash, *history.Entry](keptLost, nil) // fails only for a size below 1
	return &session{Server: s, lost: lost, conn: conn, out: bufio.NewWriter(conn), subscriptions: map[filter.Item]*subscription{}}
}

func (s *session) run(ctx context.Context) {
	defer s.Tracker.Use()()
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { _ = s.conn.Close() })
	var workers sync.WaitGroup
	workers.Go(func() { s.notify(ctx) })
	pending := semaphore.NewWeighted(maxPending)
	err := s.read(ctx, &workers, pending)
	// A client such as netcat closes its side, and then waits for the answers.
	last, stop := context.WithTimeout(ctx, writeTime)
	defer stop()
	if _ = pending.Acquire(last, maxPending); err != nil {
		s.mu.Lock()
		s.write(reply{Version: "2.0", Error: asFailure(err)}.bytes(), newline)
		s.mu.Unlock()
	}
	cancel()
	workers.Wait()
	for _, sub := range s.subscriptions {
		sub.release()
	}
}

// read ends at the first line that is no request. A web page can send lines to this port, but
// only after those of HTTP.
func (s *session) read(ctx context.Context, workers *sync.WaitGroup, pending *semaphore.Weighted) error {
	lines := bufio.NewScanner(s.conn)
	lines.Buffer(nil, maxLine)
	for s.conn.SetReadDeadline(time.Now().Add(idleTime)) == nil && lines.Scan() {
		line := bytes.TrimSpace(lines.Bytes())
		if len(line) == 0 {
			continue
		}
		calls, batch, err := parseCalls(line)
		if err != nil {
			return err
		}
		// While nothing is read, the node cannot tell that the wallet has gone.
		weight := int64(min(maxPending, max(len(calls), len(line)/shortLine)))
		turn, stop := context.WithTimeout(ctx, idleTime)
		err = pending.Acquire(turn, weight)
		if stop(); err != nil {
			return &failure{codeBadRequest, fmt.Sprintf("%d calls have waited for %v; come back when the scan is over", maxPending, idleTime)}
		}
		workers.Go(func() {
			defer pending.Release(weight)
			s.answer(ctx, calls, batch)
		})
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return &failure{codeInvalidRequest, fmt.Sprintf("a line may have %d bytes", maxLine)}
	}
	return nil
}

// answer first waits for whatever the calls need, which may be a scan of the whole chain.
func (s *session) answer(ctx context.Context, calls []*call, batch bool) {
	for _, c := range calls {
		if c.method.byScript && c.err == nil {
			var release func()
			if release, c.err = s.watch(c); c.err == nil {
				defer release()
			}
		}
	}
	for _, c := range calls {
		switch {
		case c.err != nil:
		case c.method.byChain:
			_, c.err = s.Tracker.View(ctx)
		case c.method.slow:
			c.run(ctx, s)
		}
	}
	s.lockWithHistories(ctx, calls)
	defer s.mu.Unlock()
	before := "["
	for _, c := range calls {
		if c.err == nil && !c.method.slow {
			c.run(ctx, s)
		}
		if c.ID == nil {
			continue // a notification
		} else if !batch {
			before = ""
		}
		s.write([]byte(before), reply{"2.0", c.ID, c.result, asFailure(c.err)}.bytes())
		before, c.result, c.entries = ",", nil, nil
	}
	if before == "," && batch {
		s.write([]byte("]"))
	}
	if before == "," {
		s.write(newline)
	}
	for _, c := range calls {
		if sub := s.subscriptions[c.item]; sub != nil && sub.fetched {
			sub.lost, sub.fetched = nil, false
			if entries, whole, err := s.Tracker.Peek(c.item); whole && err == nil {
				s.tell(ctx, c.item, sub, entries)
			}
		}
	}
}

// lockWithHistories takes the lock at a moment when the calls' histories are whole, and gives them
// those. Waiting under the lock would hold up every other call, and a peer can stall a fetch.
func (s *session) lockWithHistories(ctx context.Context, calls []*call) {
	for s.mu.Lock(); !s.peek(calls); s.mu.Lock() {
		s.mu.Unlock()
		for _, c := range calls {
			if c.entries = nil; c.method.byScript && c.err == nil {
				_, c.err = s.Tracker.History(ctx, c.item)
			}
		}
	}
}

// peek reports whether the histories are whole. Calls about one script share its entries.
func (s *session) peek(calls []*call) bool {
	first := make(map[filter.Item]*call)
	for _, c := range calls {
		if !c.method.byScript || c.err != nil {
			continue
		}
		if twin := first[c.item]; twin != nil {
			c.entries, c.err = twin.entries, twin.err
			continue
		}
		var whole bool
		if c.entries, whole, c.err = s.Tracker.Peek(c.item); !whole {
			return false
		}
		first[c.item] = c
	}
	return true
}

func (s *session) watch(c *call) (release func(), err error) {
	c.item = filter.Item(c.args.hash("scripthash"))
	if c.args.err != nil {
		return nil, c.args.err
	}
	return s.Tracker.Watch(c.item)
}

var newline = []byte("\n")

// write needs the lock. It drops a client that does not read.
func (s *session) write(parts ...[]byte) {
	err := s.conn.SetWriteDeadline(time.Now().Add(writeTime))
	for _, part := range parts {
		if _, failure := s.out.Write(part); bytes.Equal(part, newline) || failure != nil {
			err = errors.Join(err, s.out.Flush())
		}
	}
	if err != nil {
		_ = s.conn.Close()
	}
}

// notify tells of each new tip, and then of the histories that have changed.
func (s *session) notify(ctx context.Context) {
	for ctx.Err() == nil {
		changed := s.Tracker.Changed.Next()
		s.mu.Lock()
		s.tellTip(ctx)
		for item, sub := range s.subscriptions {
			entries, whole, err := s.Tracker.Peek(item)
			if err != nil {
				_ = s.conn.Close() // a wallet hears why when it subscribes again
			} else if whole {
				s.tell(ctx, item, sub, entries)
			}
		}
		s.mu.Unlock()
		notify.Any(ctx, changed, nil, nil)
	}
}

// tellTip needs the lock.
func (s *session) tellTip(ctx context.Context) {
	if s.tip == nil {
		return
	}
	if view, err := s.Tracker.View(ctx); err == nil && s.tip != view.Tip {
		s.tip = view.Tip
		s.announce("blockchain.headers.subscribe", encode(describeTip(s.tip)))
	}
}

func (s *session) announce(method string, params ...json.RawMessage) {
	s.write(encode(struct {
		Version string            `json:"jsonrpc"`
		Method  string            `json:"method"`
		Params  []json.RawMessage `json:"params"`
	}{"2.0", method, params}), newline)
}
