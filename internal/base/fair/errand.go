package fair

import (
	"context"
	"sync"
	"time"
)

// Errands keeps many parties from being sent for one thing at once, without letting one that
// stalls hold up the others for long. It is safe for concurrent use.
type Errands[K comparable] struct {
	// Patience is how long a party has an errand to itself, against those of its rank or below.
	// Strangers are many, so each that joins in halves it for the next.
	Patience time.Duration

	mu     sync.Mutex
	active map[K]*errand
}

type errand struct {
	runners int
	until   [Own + 1]time.Time // by rank
}

// Begin reports whether a context's owner should go now. If so, End must follow.
func (e *Errands[K]) Begin(ctx context.Context, key K) bool {
	rank := OwnerOf(ctx).Rank
	e.mu.Lock()
	defer e.mu.Unlock()
	if at := e.active[key]; at != nil && time.Now().Before(at.until[rank]) {
		return false
	}
	e.join(rank, key)
	return true
}

// Join is Begin for a party that goes in any case.
func (e *Errands[K]) Join(ctx context.Context, key K) {
	rank := OwnerOf(ctx).Rank
	e.mu.Lock()
	defer e.mu.Unlock()
	e.join(rank, key)
}

func (e *Errands[K]) join(rank Rank, key K) {
	at := e.active[key]
	if at == nil {
		if at = new(errand); e.active == nil {
			e.active = make(map[K]*errand)
		}
		e.active[key] = at
	}
	patience := e.Patience
	if rank < Discovered {
		patience >>= at.runners
	}
	for below := range rank + 1 {
		at.until[below] = time.Now().Add(patience)
	}
	at.runners++
}

// End notes that a party is back.
func (e *Errands[K]) End(key K) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.active[key].runners--; e.active[key].runners == 0 {
		delete(e.active, key)
	}
}

// Busy reports whether anyone is on an errand.
func (e *Errands[K]) Busy(key K) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.active[key] != nil
}
