// Package parallel spreads a loop over all cores.
//
// Coding a block is dozens of loops of well under a millisecond, and waking a sleeping
// core can take a tenth of that. So a helper spins for a moment after its last chunk,
// in case another loop follows, and then ends by itself. A loop never waits for a
// helper to arrive: its caller takes every chunk that nobody else has.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// For calls work on disjoint ranges that cover [0, n), one for each core, and waits
// for all. A loop of less than twice grain stays on the caller.
func For(n, grain int, work func(lo, hi int)) {
	parts := max(1, min(runtime.GOMAXPROCS(0), n/grain))
	Each(parts, func(p int) { work(p*n/parts, (p+1)*n/parts) })
}

// Chunks calls work on ranges of at most size that cover [0, n), and waits for all.
func Chunks(n, size int, work func(lo, hi int)) {
	Each((n+size-1)/size, func(i int) { work(i*size, min((i+1)*size, n)) })
}

// First is Chunks for a search. find returns the first match in its range, or hi.
// First returns the first match of all, or n.
func First(n, size int, find func(lo, hi int) int) int {
	var mu sync.Mutex
	first := n
	Chunks(n, size, func(lo, hi int) {
		if found := find(lo, hi); found < hi {
			mu.Lock()
			defer mu.Unlock()
			first = min(first, found)
		}
	})
	return first
}

// Each calls work for 0 to n−1, and waits for all. Cores take the numbers in ascending
// order as they come free, so one that is late or busy delays nobody.
func Each(n int, work func(i int)) {
	cores := min(n, runtime.GOMAXPROCS(0))
	if cores <= 1 {
		for i := range n {
			work(i)
		}
		return
	}
	l := &loop{work: work, n: int64(n)}
	l.next.Store(1)
	l.running.Lock()
	outer := newest.Swap(l)
	for h := helpers.Load(); h < int64(cores-1); h = helpers.Load() {
		if helpers.CompareAndSwap(h, h+1) {
			go help()
		}
	}
	work(0)
	l.take(1)
	if !outer.open() {
		outer = nil // so that what its work refers to can be freed
	}
	newest.CompareAndSwap(l, outer)
	if !spin(func() bool { return l.done.Load() == l.n }) {
		l.running.Lock()
	}
}

type loop struct {
	work       func(i int)
	n          int64
	next, done atomic.Int64
	running    sync.Mutex // unlocked by whoever finishes last
}

var (
	newest  atomic.Pointer[loop]
	helpers atomic.Int64
)

func (l *loop) open() bool { return l != nil && l.next.Load() < l.n }

// take works until nothing is left to take. The caller has done so many already.
func (l *loop) take(done int64) {
	for i := l.next.Add(1) - 1; i < l.n; i = l.next.Add(1) - 1 {
		l.work(int(i))
		done++
	}
	if done > 0 && l.done.Add(done) == l.n {
		l.running.Unlock()
	}
}

func help() {
	defer helpers.Add(-1)
	var l *loop
	for spin(func() bool { l = newest.Load(); return l.open() }) {
		l.take(0)
	}
}

// spin polls for a moment, and reports whether the condition came to hold. It lets
// other goroutines run. The count of turns ends it under a test's stopped clock.
func spin(holds func() bool) bool {
	const moment, turns, polls = 300 * time.Microsecond, 1000, 1000
	start := time.Now()
	for turn := 0; turn < turns && time.Since(start) < moment; turn++ {
		for range polls {
			if holds() {
				return true
			}
		}
		runtime.Gosched()
	}
	return false
}
