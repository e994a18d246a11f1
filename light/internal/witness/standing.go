package witness

import (
	"time"

	"github.com/spar-node/spar/chain"
)

// A Standing is what the panel knows of one witness.
type Standing struct {
	Peer
	Counts    bool
	Held      *chain.Entry // or nil
	Disputed  *chain.Entry // or nil
	Offered   bool
	Overdrawn bool

	// Since when a block has waited for it, to be final and to be shown to wallets. Each is zero
	// unless that is longer than an honest witness takes.
	HoldsUpFinality, HoldsUpWallets time.Time
}

// Standings describes every witness, as of the last tick.
func (p *Panel) Standings() (standings []Standing) {
	tip, end := p.chain.Tip(), p.chain.Heaviest()
	for _, w := range p.witnesses {
		if w.Light {
			continue
		}
		s := Standing{Peer: w.Peer, Counts: p.counts(w), Held: w.held(end), Disputed: w.disputed(p.rules, end), Offered: !w.offered.IsZero(), Overdrawn: w.overdrawn}
		if s.Counts {
			s.HoldsUpFinality = p.awaited(w, end, max(p.confirmed(w, end), end.Fork(p.final).Height), p.rules.Window)
			if followed := end.Ancestor(w.follows(end)); end != tip && followed.Work.Cmp(tip.Work) <= 0 {
				s.HoldsUpFinality = p.awaited(w, end, max(followed.Height, end.Fork(tip).Height), 0)
			}
			if p.holdsBack(w, p.ticked) {
				s.HoldsUpWallets = p.awaited(w, tip, w.height(tip), 0)
			}
		}
		standings = append(standings, s)
	}
	return standings
}

// awaited returns since when the block above a height has waited for a witness, if it began to at
// some age. It returns zero if that is not long ago.
func (p *Panel) awaited(w *witness, end *chain.Entry, height int32, age time.Duration) time.Time {
	if height < end.Height {
		since := p.acceptedAt(end, height+1).Add(age)
		if min(p.ticked.Sub(since), p.ticked.Sub(w.seated)) >= p.rules.grace()/2 {
			return since
		}
	}
	return time.Time{}
}
