package transfer

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/fair"
)

// One fetch asks at most maxSources, each until it has failed maxTries times, which bounds what
// liars can make it cost.
const (
	maxSources = 16
	maxTries   = 4
)

// ErrNoSource reports a fetch that nobody has served.
var ErrNoSource = errors.New("no source has sent it")

// A Source is someone who may have what a task wants.
type Source struct {
	ID   peer.ID
	Rank fair.Rank
	Step Step
}

// A Task is a thing that any of several sources may supply, of which all but one may lie, stall or refuse.
type Task struct {
	Class Class

	// Sources lists them, the most promising first. It is called again while the task lasts.
	Sources func() []Source

	// Patience is how long the task goes on without progress, trying again and looking for new sources.
	// If it is zero, each source has one try.
	Patience time.Duration

	Size   int           // as in an Errand
	GiveUp time.Duration // as in an Errand
}

type attempt struct {
	tries int
	next  time.Time // or zero while it runs
}

// Fetch returns nil once some source's step has been the last. No step outlasts it.
func (e *Engine) Fetch(ctx context.Context, t Task) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type outcome struct {
		*attempt
		err error
	}
	outcomes, attempts := make(chan outcome, maxSources), make(map[peer.ID]*attempt)
	r, wait, failure, running := &race{link: e.down}, e.newWait(), ErrNoSource, 0
	for {
		sources := t.Sources()
		slices.SortStableFunc(sources, func(a, b Source) int { return cmp.Compare(b.Rank, a.Rank) })
		for _, s := range sources {
			a := attempts[s.ID]
			if a == nil && len(attempts) < maxSources {
				a = new(attempt)
			} else if a == nil || t.Patience == 0 || a.next.IsZero() || time.Now().Before(a.next) || a.tries == maxTries {
				continue
			}
			attempts[s.ID], a.tries, a.next, running = a, a.tries+1, time.Time{}, running+1
			// It joins here, so that the sources' order is that of the list.
			m := e.join(r, s.Rank, t.Size > 0)
			ctx := fair.For(ctx, func() fair.Owner { return fair.Owner{Rank: s.Rank, Key: string(s.ID)} })
			wg.Go(func() {
				outcomes <- outcome{a, e.run(ctx, Errand{Class: t.Class, Source: s.ID, Size: t.Size, GiveUp: t.GiveUp}, r, m, s.Step)}
			})
		}
		if t.Patience == 0 && running == 0 || t.Patience > 0 && e.waited(wait, r) >= t.Patience {
			return failure
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(max(glance, t.Patience/20)):
		case o := <-outcomes:
			if o.err == nil {
				return nil
			}
			failure, running, o.next = o.err, running-1, time.Now().Add(t.Patience/(maxTries+1))
		}
	}
}

func (e *Engine) join(r *race, rank fair.Rank, whole bool) *runner {
	e.lock()
	defer e.mu.Unlock()
	return r.join(rank, whole)
}

// A wait is the time that a race has gone without progress.
type wait struct {
	length, clock time.Duration
	moved         int
}

func (e *Engine) newWait() *wait {
	e.lock()
	defer e.mu.Unlock()
	return &wait{clock: e.down.clock}
}

// waited brings a wait up to date. Each byte buys back some of it, so a trickle does not end it.
func (e *Engine) waited(w *wait, r *race) time.Duration {
	e.lock()
	defer e.mu.Unlock()
	if !r.queued() {
		w.length += r.link.clock - w.clock
	}
	w.length = max(0, w.length-time.Duration(r.moved-w.moved)*time.Second/busyRate)
	w.clock, w.moved = r.link.clock, r.moved
	return w.length
}
