package fetched

import (
	"slices"
	"testing"

	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/storage/store"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestTheHighestFiltersAreKeptWithinTheBound(t *testing.T) {
	db := Must(store.Open(t.TempDir(), "light", "test"))
	defer func() { Check(db.Close()) }()
	const size, room = 100, 10
	// A second scan, after a restart, must not push out what it is about to use.
	for _, scan := range [][]int32{{1, 6, 11, 16}, {1, 6}, {16}} {
		k := Must(openKeptFilters(db, room*(size+keptOverhead)))
		for _, first := range scan {
			Check(k.put(first, slices.Repeat([]filter.Filter{make([]byte, size)}, 5)))
		}
		for height := range int32(21) {
			if kept := Must(k.stored(height)) != nil; kept != (height > 20-room) {
				t.Errorf("after scanning from %v, kept is %t at height %d", scan, kept, height)
			}
		}
	}
}

// A scan goes on from the block after a match. To ask a peer again from there would name the match.
func TestAScanBeyondTheBoundAsksForEachFilterOnce(t *testing.T) {
	db := Must(store.Open(t.TempDir(), "light", "test"))
	defer func() { Check(db.Close()) }()
	k := Must(openKeptFilters(db, 5*(1+keptOverhead)))
	for _, first := range []int32{100, 1, 50} {
		Check(k.put(first, []filter.Filter{{1}, {2}, {3}, {4}, {5}}))
	}
	for height, want := range map[int32]filter.Filter{0: nil, 1: {1}, 5: {5}, 6: nil, 52: {3}, 104: {5}} {
		if got := Must(k.get(height)); !slices.Equal(got, want) {
			t.Errorf("the filter of height %d is %v", height, got)
		}
	}
}
