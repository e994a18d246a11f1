package fair

import (
	"context"
	"errors"
	"slices"
	"sync"
)

// ErrBusy reports that there is no room, and that the asker has the most already.
var ErrBusy = errors.New("busy: this party has its share")

// A Pool is a bounded amount of something. When it is full nobody waits: a lease of the
// heaviest branch is evicted. It is safe for concurrent use.
type Pool struct {
	Limit int

	// Fresh is for leases that an honest party needs only for a moment. Among equals the oldest
	// then gives way. Otherwise the newest does, so that work under way gets done.
	Fresh bool

	mu   sync.Mutex
	root holder
}

type holder struct {
	weight   int
	branches map[Owner]*holder
	leases   []*Lease // of a key, the oldest first
}

// A Lease is one party's hold on some of a pool.
type Lease struct {
	pool  *Pool
	path  path
	evict func()

	// Guarded by the pool's lock.
	weight int
	ended  bool
}

// Take returns a lease, or nil if there is no room for this owner. If the lease has to give way
// later, it ends and evict is called, which must not block.
func (p *Pool) Take(o Owner, amount int, evict func()) *Lease {
	l := &Lease{pool: p, path: o.path(), evict: evict}
	if !l.Grow(amount) {
		return nil
	}
	return l
}

// Used returns the sum of the leases.
func (p *Pool) Used() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.root.weight
}

// Grow adds to a lease. If it reports false, the lease has ended.
func (l *Lease) Grow(amount int) bool {
	p := l.pool
	p.mu.Lock()
	if !l.ended && amount > 0 {
		p.root.add(l, l.path[:], amount)
	}
	var victims []*Lease
	for p.root.weight > p.Limit {
		victim := p.victim(l)
		if victim.end(); victim != l {
			victims = append(victims, victim)
		}
	}
	held := !l.ended
	p.mu.Unlock()
	for _, victim := range victims {
		victim.evict()
	}
	return held
}

// Release ends a lease. It may be nil, or have ended.
func (l *Lease) Release() {
	if l != nil {
		l.pool.mu.Lock()
		defer l.pool.mu.Unlock()
		l.end()
	}
}

func (l *Lease) end() {
	if l.ended = true; l.weight > 0 {
		l.pool.root.add(l, l.path[:], -l.weight)
	}
}

func (h *holder) add(l *Lease, rest []Owner, amount int) {
	if h.weight += amount; len(rest) == 0 {
		if l.weight == 0 {
			h.leases = append(h.leases, l)
		}
		if l.weight += amount; l.weight == 0 {
			h.leases = slices.DeleteFunc(h.leases, func(other *Lease) bool { return other == l })
		}
		return
	}
	branch := h.branches[rest[0]]
	if branch == nil {
		if branch = new(holder); h.branches == nil {
			h.branches = make(map[Owner]*holder)
		}
		h.branches[rest[0]] = branch
	}
	if branch.add(l, rest[1:], amount); branch.weight == 0 {
		delete(h.branches, rest[0])
	}
}

// victim follows the heaviest branches down. A tie goes against the asker, unless it is fresh.
func (p *Pool) victim(asker *Lease) *Lease {
	at, onPath := &p.root, true
	for _, step := range asker.path {
		var own, heaviest *holder
		if onPath {
			own = at.branches[step]
		}
		for _, branch := range at.branches {
			if branch != own && (heaviest == nil || branch.weight > heaviest.weight) {
				heaviest = branch
			}
		}
		onPath = heaviest == nil || own != nil && (own.weight > heaviest.weight || own.weight == heaviest.weight && !p.Fresh)
		if at = heaviest; onPath {
			at = own
		}
	}
	if p.Fresh {
		return at.leases[0]
	}
	return at.leases[len(at.leases)-1]
}

type leaseKey struct{}

// Hold opens an empty lease for a context's owner, which Charge adds to. The context that it
// returns ends with the lease, and the function ends both.
func (p *Pool) Hold(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	l := p.Take(OwnerOf(ctx), 0, func() { cancel(ErrBusy) })
	return context.WithValue(ctx, leaseKey{}, l), func() {
		l.Release()
		cancel(nil)
	}
}

// Charge adds to a context's lease, if it has one.
func Charge(ctx context.Context, amount int) error {
	if l, ok := ctx.Value(leaseKey{}).(*Lease); ok && !l.Grow(amount) {
		return ErrBusy
	}
	return nil
}
