package parallel

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/spar-node/spar/internal/test/testkit"
)

func TestLoopsCoverTheirRangeOnce(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	var callers sync.WaitGroup
	for caller := range uint64(4) {
		callers.Go(func() {
			random := rand.New(rand.NewPCG(caller, 0))
			for range 200 {
				rows, columns, size := random.IntN(20), random.IntN(50), 1+random.IntN(9)
				visits := make([]int, rows*columns)
				Chunks(rows, size, func(lo, hi int) {
					For(columns, size, func(left, right int) {
						for row := lo; row < hi; row++ {
							for column := left; column < right; column++ {
								visits[row*columns+column]++
							}
						}
					})
				})
				if slices.ContainsFunc(visits, func(count int) bool { return count != 1 }) {
					t.Errorf("%d by %d in chunks of %d: %v", rows, columns, size, visits)
				}
			}
		})
	}
	callers.Wait()
	testkit.Eventually(t, "the helpers have ended", func() bool { return helpers.Load() == 0 })
}

func TestFirstFindsTheEarliestMatch(t *testing.T) {
	for want := range 101 {
		if got := First(100, 7, func(lo, hi int) int { return min(hi, max(lo, want)) }); got != want {
			t.Errorf("got %d, want %d", got, want)
		}
	}
}

func TestHelpersEndUnderAStoppedClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var done [8]bool
		if Each(len(done), func(i int) { done[i] = true }); slices.Contains(done[:], false) {
			t.Error(done)
		}
	})
}
