// Package parallel spreads a loop over all cores.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// For calls work on disjoint ranges that cover [0, n), and waits for all. No
// range is shorter than grain unless n is, so small loops stay on the caller.
func For(n, grain int, work func(lo, hi int)) {
	parts := max(1, min(runtime.GOMAXPROCS(0), n/grain))
	var wg sync.WaitGroup
	for p := 1; p < parts; p++ {
		wg.Go(func() { work(p*n/parts, (p+1)*n/parts) })
	}
	work(0, n/parts)
	wg.Wait()
}

// Chunks calls work on ranges of at most size that cover [0, n), and waits for all.
// Cores take them as they come free, so one that is late or busy delays nobody.
func Chunks(n, size int, work func(lo, hi int)) {
	var next atomic.Int64
	For(n, size, func(int, int) {
		for lo := 0; lo < n; {
			if lo = int(next.Add(1)-1) * size; lo < n {
				work(lo, min(lo+size, n))
			}
		}
	})
}
