package fair

import (
	"context"
	"sync"
	"time"

	"github.com/spar-node/spar/internal/base/notify"
)

// Errands keeps many parties from being sent for one thing at once, without letting those that
// stall hold up the others for long. It is safe for concurrent use.
type Errands[K comparable] struct {
	// Patience is how long a party waits for each of its rank or above that is under way.
	// Strangers are many, so one waits for two at most.
	Patience time.Duration

	mu     sync.Mutex
	active map[K]*[Own + 1]int // by rank
}

// Begin sends a context's owner, if it has waited enough since it first asked. It returns the
// function that ends the errand, or nil. The wait is the asker's own, so that nobody can renew it.
func (e *Errands[K]) Begin(ctx context.Context, key K, asked time.Time) (end func()) {
	rank, ahead := OwnerOf(ctx).Rank, 0
	e.mu.Lock()
	defer e.mu.Unlock()
	runners := e.active[key]
	if runners == nil {
		runners = new([Own + 1]int)
	}
	for _, count := range runners[rank:] {
		ahead += count
	}
	if rank < Discovered {
		ahead = min(ahead, 2)
	}
	if time.Since(asked) < time.Duration(ahead)*e.Patience {
		return nil
	}
	if e.active == nil {
		e.active = make(map[K]*[Own + 1]int)
	}
	e.active[key] = runners
	runners[rank]++
	return func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		if runners[rank]--; *runners == [Own + 1]int{} {
			delete(e.active, key)
		}
	}
}

// Await waits until Begin sends the owner. It returns nil if the errand is no longer needed,
// which it asks whenever a signal fires, or if the context has ended.
func (e *Errands[K]) Await(ctx context.Context, key K, changed *notify.Signal, needed func() bool) (end func()) {
	for asked := time.Now(); ; {
		next := changed.Next()
		if !needed() {
			return nil
		}
		if end := e.Begin(ctx, key, asked); end != nil || !notify.Wait(ctx, next, e.Patience/20) {
			return end
		}
	}
}

// Busy reports whether anyone is on an errand.
func (e *Errands[K]) Busy(key K) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.active[key] != nil
}
