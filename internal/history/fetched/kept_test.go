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
			if kept := Must(k.get(height)) != nil; kept != (height > 20-room) {
				t.Errorf("after scanning from %v, kept is %t at height %d", scan, kept, height)
			}
		}
	}
}
