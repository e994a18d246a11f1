package witness

import (
	"time"

	"github.com/spar-node/spar/chain"
)

// grace is the time in which an honest witness disputes a block that it lacks, is handed it,
// and claims it or proves it bad.
func (r Rules) grace() time.Duration { return 6 * r.Delay }

// Vouched returns the last block of the node's chain that wallets may be shown, or nil if no
// witness counts.
//
// Every witness that counts must hold the block. But nobody watches a discovered one, and one that
// is away may be long in coming. So after a grace those are passed over, unless they object.
func (p *Panel) Vouched(now time.Time) *chain.Entry {
	tip := p.chain.Tip()
	all := p.least(tip, (*witness).height)
	if all == nil || now.Sub(p.started) < p.rules.grace() {
		return all
	}
	some, allowed := int32(0), p.acceptedBy(tip, now.Add(-p.rules.grace()))
	for _, w := range p.witnesses {
		if !p.counts(w) {
			continue
		}
		if some = max(some, w.height(tip)); p.holdsBack(w, now) {
			allowed = min(allowed, w.height(tip))
		}
	}
	return tip.Ancestor(max(all.Height, min(some, allowed)))
}

// holdsBack reports whether wallets wait for a witness beyond the grace. They do for a named one, unless
// it has been away that long and had no objection. They do for any that keeps answering that it lacks a
// new block, until it has had the time to take it.
func (p *Panel) holdsBack(w *witness, now time.Time) bool {
	if w.Named {
		return p.binds(w) || w.waited < p.rules.grace() || w.lacked != nil
	}
	recent := func(t time.Time) bool { return now.Sub(t) < p.rules.grace()/2 }
	return w.lacked != nil && !p.final.Contains(w.lacked) && recent(w.said.At) && !w.overdrawn && (w.offered.IsZero() || recent(w.offered))
}

// Common returns the last block that every witness holds of the chain that they follow, or nil if there
// is no witness. A named peer that has said nothing holds nothing, however long it has been away.
// No timer passes over one that is connected: a liar can then force only sampling.
func (p *Panel) Common() (common *chain.Entry) {
	for _, w := range p.witnesses {
		switch {
		case w.Light || !w.Named && !w.Present && !p.counts(w):
		case len(w.Claims) == 0:
			return nil
		case common == nil:
			common = w.Claims[0]
		default:
			common = w.held(common)
		}
	}
	return common
}
