package light

import (
	"context"
	"slices"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/transfer"
)

// A doubt is the schedule on which the node keeps trying for a block that a dispute has
// taken back to pending.
type doubt struct {
	since, due time.Time
	claimers   int // among the witnesses, at the last try
}

// retryDoubts tries for one block in doubt, if one is due on a chain that the node works on.
func (c *court) retryDoubts(ctx context.Context) {
	doubted := c.Index.Verdicts.Doubted()
	if c.retrying || len(doubted) == 0 {
		return
	}
	now, goals, doubts := time.Now(), c.Sync.Goals(), make(map[*chain.Entry]*doubt)
	var next *chain.Entry
	for _, e := range doubted {
		if c.Index.State(e).Reason.Final() || !slices.ContainsFunc(goals, func(end *chain.Entry) bool { return end.Contains(e) }) {
			continue
		}
		d := c.doubts[e]
		if d == nil {
			d = &doubt{since: now, due: now}
		}
		// A witness's new claim ends the pause. It passes no longer wait, since a liar can make any number.
		if claimers := len(c.claimers(e)); claimers > d.claimers && d.due.After(now) {
			d.claimers, d.due = claimers, now
		}
		if doubts[e] = d; !d.due.After(now) && (next == nil || d.due.Before(doubts[next].due)) {
			next = e
		}
	}
	if c.doubts = doubts; next == nil {
		return
	}
	d, first := doubts[next], c.lastGood
	c.retrying, d.claimers = true, len(c.claimers(next))
	c.spawn(ctx, func() func() error {
		result, err := c.fetchWhole(ctx, next, first, transfer.Rest)
		return func() error {
			c.retrying, d.due = false, time.Now().Add(min(time.Since(d.since)/8, longRest))
			if err != nil {
				return nil //nolint:nilerr // it stays in doubt
			}
			return c.settle(next, result)
		}
	})
}
