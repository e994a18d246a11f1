package fullnode

import (
	"context"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/peering/netsync"
)

const (
	workers = 16

	// Turns go by work. One in fairTurn goes to the longest wait instead, so that chains
	// whose symbols only trickle cannot keep the workers from one with less work.
	fairTurn = 4

	// schedulePause spaces out scheduling while headers or samples arrive in a burst.
	schedulePause = 100 * time.Millisecond

	// downloadGrace is the longest that recovery waits for a download under way.
	downloadGrace = 10 * time.Second

	// pendAfter is when a block counts as pending even if symbols still trickle in.
	pendAfter = time.Minute
)

// A scheduler shares a few workers among the first missing blocks of all the chains that
// the node attends to. One loop owns it, and lends a recovery to a worker for a turn.
type scheduler struct {
	*Node
	recoveries map[*chain.Entry]*recovery
	running    map[*recovery]context.CancelFunc
	bytes      int // of the running recoveries' trees
	turns      int
	ended      chan *recovery
}

func (n *Node) schedule(ctx context.Context) {
	s := &scheduler{Node: n, running: map[*recovery]context.CancelFunc{}, ended: make(chan *recovery, workers)}
	for ctx.Err() == nil {
		headers, claims, symbols := n.Index.Changed.Next(), n.Sync.Changed.Next(), n.pool.Grown.Next()
		for len(s.ended) > 0 {
			s.end(<-s.ended)
		}
		if err := n.partials.sweep(); err != nil {
			n.Log.Error("cannot drop pooled symbols", zap.Error(err))
		}
		next := s.assign(ctx, s.plan())
		select {
		case <-ctx.Done():
		case <-headers:
		case <-claims:
		case <-symbols:
		case <-time.After(time.Until(next)):
		case r := <-s.ended:
			s.end(r)
		}
		notify.Wait(ctx, nil, schedulePause)
	}
	for len(s.running) > 0 {
		s.end(<-s.ended)
	}
}

// plan returns a recovery for each wanted block, the most urgent first, and stops the others.
func (s *scheduler) plan() (order []*recovery) {
	wanted := make(map[*chain.Entry]*recovery)
	for r := range s.running {
		wanted[r.entry] = r // it stays until its turn has ended
	}
	for _, e := range s.Sync.Wanted(1) {
		r := s.recoveries[e]
		if r == nil {
			r = newRecovery(s.Node, e)
		}
		if time.Since(r.started) >= pendAfter && !r.onItsWay(time.Now()) {
			r.pend()
		}
		wanted[e], order = r, append(order, r)
	}
	for r, cancel := range s.running {
		if !slices.Contains(order, r) {
			cancel()
		}
	}
	var missing []*chain.Entry
	for _, r := range order {
		if r.noteSpread(time.Now()); r.overdue(time.Now()) {
			missing = append(missing, r.entry)
		}
	}
	s.Sync.Report(func(r *netsync.Report) { r.Missing = missing })
	s.recoveries = wanted
	s.shown.Store(&wanted)
	return order
}

// assign starts the turns that are due and have room, and returns when to look again.
func (s *scheduler) assign(ctx context.Context, order []*recovery) time.Time {
	now := time.Now()
	next := now.Add(pendAfter / 4)
	var due []*recovery
	for _, r := range order {
		if !r.overdue(now) && r.usual.After(now) && r.usual.Before(next) {
			next = r.usual
		}
		if s.running[r] != nil {
			continue
		}
		if at := r.due(now); !at.After(now) {
			due = append(due, r)
		} else if at.Before(next) {
			next = at
		}
	}
	for len(due) > 0 && len(s.running) < workers {
		r := due[0]
		if s.turns%fairTurn == fairTurn-1 {
			r = slices.MinFunc(due, func(a, b *recovery) int { return a.lastTurn.Compare(b.lastTurn) })
		}
		size := r.entry.TreeSize()
		if s.bytes+size > partialBytes && len(s.running) > 0 {
			break // rather than let small blocks pass a large one for ever
		}
		due = slices.DeleteFunc(due, func(other *recovery) bool { return other == r })
		ctx, cancel := context.WithCancel(ctx)
		s.running[r], s.bytes, s.turns = cancel, s.bytes+size, s.turns+1
		go func() {
			r.turn(ctx)
			s.ended <- r
		}()
	}
	return next
}

func (s *scheduler) end(r *recovery) {
	s.running[r]()
	delete(s.running, r)
	s.bytes -= r.entry.TreeSize()
}

// stuck reports whether a block's recovery has run out of sources or time.
func (n *Node) stuck(e *chain.Entry) bool {
	if recoveries := n.shown.Load(); recoveries != nil {
		r := (*recoveries)[e]
		return r != nil && r.pending.Load()
	}
	return false
}
