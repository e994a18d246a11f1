package witness

import (
	"sort"
	"time"

	"github.com/spar-node/spar/chain"
)

// grace is the time in which an honest witness disputes a block that it lacks, is handed it,
// and claims it or proves it bad.
func (r Rules) grace() time.Duration { return 6 * r.Delay }

// Vouched returns the last block of the node's chain that wallets may be shown, or nil if no
// witness counts. Each standing's Held is on that chain, or nil. The node has run since start.
//
// Every witness that counts must hold the block. But any of them may be away or lie, so after
// a grace one is enough, unless a dispute is still under way.
func Vouched(rules Rules, c Chain, tip *chain.Entry, standings []Standing, start, now time.Time) *chain.Entry {
	all, some, undisputed, counted := tip.Height, int32(0), tip.Height, false
	for _, s := range standings {
		if !s.Counts {
			continue
		}
		var held int32
		if s.Held != nil {
			held = s.Held.Height
		}
		all, some, counted = min(all, held), max(some, held), true
		if s.Disputed != nil && s.Present && s.Idle < rules.grace()/2 {
			undisputed = min(undisputed, s.Disputed.Height-1)
		}
	}
	if !counted {
		return nil
	}
	var aged int32
	if since := now.Add(-rules.grace()); !start.After(since) {
		aged = int32(sort.Search(int(tip.Height), func(below int) bool { return c.State(tip.Ancestor(int32(below) + 1)).AcceptedAt.After(since) }))
	}
	return tip.Ancestor(max(all, min(some, aged, undisputed)))
}
