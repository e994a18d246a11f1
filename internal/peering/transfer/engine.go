// Package transfer moves everything large, in pieces whose size follows the measured rate.
//
// A caller says what it wants, who may have it, how to get and check a piece, and how urgent it is.
// Progress is the only deadline. The decisions are in two state machines: a link says how much is under
// way, and a race which source is asked. The Engine gives them a clock and a lock.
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
	"github.com/spar-node/spar/internal/base/flow"
	"github.com/spar-node/spar/internal/base/notify"
)

// A Class says how urgent a transfer is.
type Class int

// The classes, the most urgent first.
const (
	Proofs Class = iota
	NewBlocks
	NamedDisputes
	Rest
	classes
)

const (
	// giveUpTime is how far a piece may fall behind, unless its errand says otherwise.
	giveUpTime = 10 * time.Second

	// glance is how often those who wait look at what time alone has changed.
	glance = stallTime / 10
)

// ErrStalled reports a source that has stopped sending.
var ErrStalled = errors.New("the transfer has stalled")

// A Step moves the next piece, of about room bytes, and checks it. It reports whether that was the
// last. Steps for one key may run at once, and must allow for each other's progress.
type Step func(ctx context.Context, room int) (done bool, err error)

// An Errand is what one source is asked for.
type Errand struct {
	Class  Class
	Source peer.ID

	// Key names the thing, if other sources may be asked for it too. They take turns.
	Key string

	Size   int  // of the piece, if the caller cannot fit it to the room
	Upload bool // the requests are what is large
	AtOnce bool // it keeps its own schedule, and waits for nothing

	// GiveUp is how far a piece may fall behind, or zero for the default.
	GiveUp time.Duration
}

// An Engine is safe for concurrent use. It has no goroutine: each transfer runs in its caller's.
type Engine struct {
	// Copies holds what has arrived of things that can be checked only whole.
	Copies *Copies

	changed notify.Signal

	mu       sync.Mutex
	down, up *link
	races    map[string]*race
}

// New returns an engine that knows nothing of its link yet.
func New() *Engine {
	return &Engine{Copies: newCopies(), down: newLink(false, time.Now()), up: newLink(true, time.Now()), races: map[string]*race{}}
}

func (e *Engine) lock() {
	e.mu.Lock()
	now := time.Now()
	e.down.advance(now)
	e.up.advance(now)
}

// await waits, without the lock, until a condition holds under it.
func (e *Engine) await(ctx context.Context, holds func() bool) error {
	for ctx.Err() == nil && !holds() {
		changed := e.changed.Next()
		e.mu.Unlock()
		notify.Wait(ctx, changed, glance)
		e.lock()
	}
	return ctx.Err()
}

// Run takes steps until one is the last, or fails. The source's rank is that of the context's owner.
func (e *Engine) Run(ctx context.Context, errand Errand, step Step) error {
	rank := fair.OwnerOf(ctx).Rank
	e.lock()
	r := cmp.Or(e.races[errand.Key], &race{link: map[bool]*link{false: e.down, true: e.up}[errand.Upload]})
	if errand.Key != "" {
		e.races[errand.Key] = r
	}
	m := r.join(rank, errand.Size > 0)
	e.mu.Unlock()
	return e.run(ctx, errand, r, m, step)
}

func (e *Engine) run(ctx context.Context, errand Errand, r *race, m *runner, step Step) error {
	e.lock()
	defer e.mu.Unlock()
	defer func() {
		if r.leave(m); len(r.runners) == 0 {
			delete(e.races, errand.Key)
		}
		e.changed.Fire()
	}()
	// The lock is held from the end of one piece to the start of the next, so that nothing less urgent slips in.
	for {
		f := &flight{class: errand.Class, source: errand.Source, size: errand.Size}
		if err := e.await(ctx, func() bool { return r.take(m, f) }); err != nil {
			return err
		}
		r.link.ask(f)
		done, err := false, e.await(ctx, func() bool { return errand.AtOnce || r.link.mayStart(f) })
		if err == nil {
			r.link.start(f)
			e.changed.Fire()
			done, err = e.fly(ctx, watcher{e, r, f}, cmp.Or(errand.GiveUp, giveUpTime), step)
		}
		if r.link.end(f, err == nil); err != nil {
			return err
		}
		for _, overtaken := range r.finish(m) {
			overtaken.abort()
		}
		if done {
			return nil
		}
		e.changed.Fire()
	}
}

// fly takes one step, without the lock, and ends it if it falls too far behind.
func (e *Engine) fly(ctx context.Context, w watcher, giveUp time.Duration, step Step) (done bool, err error) {
	ctx, cancel := context.WithCancelCause(flow.With(ctx, w))
	defer cancel(nil)
	w.flight.abort = func() { cancel(ErrStalled) }
	var watch *time.Timer
	watch = time.AfterFunc(giveUp, func() {
		e.lock()
		defer e.mu.Unlock()
		if left := giveUp - w.race.link.lag(w.flight); left <= 0 {
			cancel(ErrStalled)
		} else if ctx.Err() == nil {
			watch.Reset(max(left, glance))
		}
	})
	defer watch.Stop()
	e.mu.Unlock()
	defer e.lock()
	if done, err = step(ctx, w.flight.room); err != nil && errors.Is(context.Cause(ctx), ErrStalled) {
		err = errors.Join(ErrStalled, err)
	}
	return done, err
}

// A watcher tells a link what becomes of a flight.
type watcher struct {
	*Engine
	race   *race
	flight *flight
}

func (w watcher) Waiting(waiting bool) {
	w.lock()
	defer w.mu.Unlock()
	w.race.link.await(w.flight, waiting)
}

func (w watcher) Sent(bytes int) {
	w.lock()
	defer w.mu.Unlock()
	w.flight.sent += bytes
}

func (w watcher) Received(bytes int) {
	w.lock()
	defer w.mu.Unlock()
	if !w.race.link.blind {
		w.race.link.receive(w.flight, bytes)
		w.race.moved += bytes
	}
}

// Load returns the bytes that the node's downloads have lately moved in a second, and whether they are
// under way and fill the link, as far as it is known.
func (e *Engine) Load() (rate int, full bool) {
	e.lock()
	defer e.mu.Unlock()
	return e.down.rate(), e.down.full() && len(e.down.flying) > 0
}

// Room returns the size of the next piece from a source.
func (e *Engine) Room(source peer.ID) int {
	e.lock()
	defer e.mu.Unlock()
	p, _ := e.down.pace(source)
	return p.room
}

// A Stage is how far the sources of one thing are with it.
type Stage int

// The stages.
const (
	Unasked Stage = iota
	Stalled       // all that have been asked
	Asked         // one is worth waiting for
	Moving        // and the link is busy with it
)

// Stage returns that of the errands with a key.
func (e *Engine) Stage(key string) Stage {
	e.lock()
	defer e.mu.Unlock()
	switch r := e.races[key]; {
	case r == nil:
		return Unasked
	case !slices.ContainsFunc(r.runners, func(m *runner) bool { return m.flight != nil && !r.link.stalled(m.flight, 1) }):
		return Stalled
	case r.queued() || r.link.rate() >= busyRate && r.moved > 0:
		return Moving
	}
	return Asked
}
