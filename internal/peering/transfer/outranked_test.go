package transfer

import (
	"context"
	"testing"
	"time"

	"github.com/spar-node/spar/internal/base/fair"
)

// The slow source is quick enough never to be overdue, and too slow to renew the task's patience.
func TestASlowSourceOfAHigherRankCannotFailAFetch(t *testing.T) {
	for _, rank := range []fair.Rank{fair.Stranger, fair.Discovered} {
		withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
			slow := func(ctx context.Context, _ int) (bool, error) { return false, stream(ctx, leastPiece, busyRate/2) }
			sources := []Source{{ID: "slow", Rank: max(rank+1, fair.Discovered), Step: slow}, {ID: "honest", Rank: rank, Step: sending(firstPiece, fast)}}
			if err := e.Fetch(ctx, Task{Sources: func() []Source { return sources }, Patience: time.Minute}); err != nil {
				t.Errorf("with an honest source of rank %d: %v", rank, err)
			}
		})
	}
}
