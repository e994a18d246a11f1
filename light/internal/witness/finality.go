package witness

import (
	"slices"
	"sort"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/netsync"
)

// provingPace is how many times more slowly a witness's clock runs while its proof is on its way, which
// may take minutes. It is finite because a proof shows only at its end whether it is one.
const provingPace = 8

// binds reports whether no timer can outvote a witness: it is named, and either it is connected or
// no named witness is.
func (p *Panel) binds(w *witness) bool {
	return w.Named && !w.Light && (w.Present || !slices.ContainsFunc(p.witnesses, func(other *witness) bool { return other.Named && other.votes() }))
}

// counts reports whether finality waits for a witness.
func (p *Panel) counts(w *witness) bool {
	return p.binds(w) || !w.Light && w.waited < p.rules.Patience()
}

func (w *witness) votes() bool { return w.Present && !w.Light }

// wait runs the clocks of the witnesses that others would outvote. Without such others, it may be
// the node itself that is cut off.
func (p *Panel) wait(passed time.Duration, end *chain.Entry) {
	furthest := int32(-1)
	for _, w := range p.witnesses {
		if w.votes() {
			furthest = max(furthest, p.confirmed(w, end))
		}
	}
	var lost time.Duration
	for _, w := range p.witnesses {
		if !p.binds(w) && furthest >= 0 && (!w.Present || p.confirmed(w, end) < furthest && !p.owes(w, end)) {
			passed := passed
			if w.Proving {
				passed /= provingPace
			}
			if !w.Named && p.counts(w) {
				lost = max(lost, passed)
			}
			w.waited = min(w.waited+passed, p.rules.Patience())
		}
	}
	p.waited += lost
}

// owes reports whether it is the node's turn: it has yet to deliver the block that a witness disputes.
func (p *Panel) owes(w *witness, end *chain.Entry) bool {
	return w.disputed(p.rules, end) != nil && !p.final.Contains(w.lacked) && !w.delivered && !w.overdrawn
}

// acceptedBy returns the height of the last block of a chain that the node had accepted at a time.
func (p *Panel) acceptedBy(end *chain.Entry, at time.Time) int32 {
	return int32(sort.Search(int(end.Height), func(below int) bool { return p.acceptedAt(end, int32(below)+1).After(at) }))
}

func (p *Panel) acceptedAt(end *chain.Entry, height int32) time.Time {
	return p.chain.State(end.Ancestor(height)).AcceptedAt
}

// ripe returns the height of the last block of a chain whose window had passed at a time.
func (p *Panel) ripe(end *chain.Entry, at time.Time) int32 {
	return p.acceptedBy(end, at.Add(-p.rules.Window))
}

// confirms returns the height up to which an answer shows that a chain was held after its window.
// A claim cannot show that, since it does not say when it was true.
func (p *Panel) confirms(said netsync.Progress, end *chain.Entry) int32 {
	if said.Held == nil {
		return 0
	}
	return p.ripe(end.Fork(said.Held), said.At)
}

// confirmed returns the height up to which a witness lets a chain be final. To replace a final block,
// it must have left that block itself: a full node also holds stale forks.
func (p *Panel) confirmed(w *witness, end *chain.Entry) int32 {
	height := p.confirms(w.confirmation, end)
	if !end.Contains(p.final) {
		return min(height, max(w.follows(end), end.Fork(p.final).Height))
	}
	return height
}

// overdue returns for how long the first block that is not final has been ripe.
func (p *Panel) overdue(end *chain.Entry) time.Duration {
	if last := end.Fork(p.final); last != end {
		return max(0, p.ticked.Sub(p.acceptedAt(end, last.Height+1))-p.rules.Window)
	}
	return 0
}

// least returns the lowest block of a chain that a witness who counts has reached, or nil if none counts.
func (p *Panel) least(end *chain.Entry, reached func(*witness, *chain.Entry) int32) (least *chain.Entry) {
	for _, w := range p.witnesses {
		if !p.counts(w) {
			continue
		}
		if height := reached(w, end); least == nil || height < least.Height {
			least = end.Ancestor(height)
		}
	}
	return least
}

func (p *Panel) finalise(end *chain.Entry) {
	if !end.Contains(p.final) {
		if held := p.least(end, (*witness).follows); held == nil || held.Work.Cmp(p.chain.Tip().Work) <= 0 {
			return
		}
		p.final = end.Fork(p.final)
	}
	if e := p.least(end, p.confirmed); e != nil && e.Height > p.final.Height {
		p.final = e
	}
}

// Final reports whether a block's window has passed, and every witness that counted has said
// since that it holds the block.
func (p *Panel) Final(e *chain.Entry) bool { return p.final.Contains(e) && p.chain.State(e).Accepted }

// Furthest returns the last final block as of the last tick, which the node's tip must keep.
func (p *Panel) Furthest() *chain.Entry { return p.final }

// LastFinal returns the last final block of the node's chain.
func (p *Panel) LastFinal() *chain.Entry { return p.chain.Tip().Fork(p.final) }

// Held returns the last block of the node's chain that every witness who counts has held.
func (p *Panel) Held() *chain.Entry {
	tip := p.chain.Tip()
	if e := p.least(tip, (*witness).height); e != nil {
		return e
	}
	return tip
}
