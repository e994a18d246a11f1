package fair

import (
	"context"
	"slices"
	"sync"
)

// A Queue gives out a few turns at a time. The branches that are waiting take them in rotation,
// so a party's wait does not depend on how much another has asked for. It is safe for
// concurrent use.
type Queue struct {
	mu   sync.Mutex
	free int
	root line
}

// A line is a branch of those who wait. Below the keys, each waiter is a line of its own.
type line struct {
	name  Owner
	lines []*line // the next first
	ready chan struct{}
}

// NewQueue returns a queue with that many turns at a time.
func NewQueue(turns int) *Queue { return &Queue{free: turns} }

// Enter waits for the turn of a context's owner, which Leave ends.
func (q *Queue) Enter(ctx context.Context) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	path := OwnerOf(ctx).path()
	q.mu.Lock()
	if q.free > 0 {
		q.free--
		q.mu.Unlock()
		return nil
	}
	waiter := &line{ready: make(chan struct{})}
	q.root.join(path[:], waiter)
	q.mu.Unlock()
	select {
	case <-waiter.ready:
		return nil
	case <-ctx.Done():
	}
	q.mu.Lock()
	waiting := q.root.quit(path[:], waiter)
	q.mu.Unlock()
	if !waiting {
		q.Leave() // its turn came meanwhile
	}
	return ctx.Err()
}

// Leave ends a turn.
func (q *Queue) Leave() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.root.lines) == 0 {
		q.free++
	} else {
		close(q.root.next().ready)
	}
}

// Do runs work in a turn.
func (q *Queue) Do(ctx context.Context, work func() error) error {
	if err := q.Enter(ctx); err != nil {
		return err
	}
	defer q.Leave()
	return work()
}

func (l *line) find(name Owner) int {
	return slices.IndexFunc(l.lines, func(branch *line) bool { return branch.name == name })
}

func (l *line) join(rest []Owner, waiter *line) {
	if len(rest) == 0 {
		l.lines = append(l.lines, waiter)
		return
	}
	i := l.find(rest[0])
	if i < 0 {
		i, l.lines = len(l.lines), append(l.lines, &line{name: rest[0]})
	}
	l.lines[i].join(rest[1:], waiter)
}

func (l *line) quit(rest []Owner, waiter *line) bool {
	i := slices.Index(l.lines, waiter)
	if len(rest) > 0 {
		if i = l.find(rest[0]); i >= 0 && !l.lines[i].quit(rest[1:], waiter) {
			return false
		}
	}
	if i >= 0 && len(l.lines[i].lines) == 0 {
		l.lines = slices.Delete(l.lines, i, i+1)
	}
	return i >= 0
}

// next takes the first waiter of the first branch, and sends that branch to the back.
func (l *line) next() *line {
	if l.ready != nil {
		return l
	}
	first := l.lines[0]
	waiter := first.next()
	if l.lines = slices.Delete(l.lines, 0, 1); len(first.lines) > 0 {
		l.lines = append(l.lines, first)
	}
	return waiter
}
