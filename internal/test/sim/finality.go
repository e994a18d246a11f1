package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/spar-node/spar/chain"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// rounding is how far apart two counts of one absence can be: the light node's moves once a
// second, and the simulator's once a tick.
const rounding = time.Second + 2*tick

// finality is what a light node has called final, as the ends of chains.
type finality struct {
	last    *chain.Entry   // or nil
	owed    []*chain.Entry // the peer holds them, so they must stay accepted
	excused []*chain.Entry // while the peer was away for longer than the node's patience
	lapsed  time.Time      // when it last was
}

func (f *finality) excuses(e *chain.Entry) bool {
	return slices.ContainsFunc(f.excused, func(end *chain.Entry) bool { return leadsTo(e, end) })
}

// checkFinality holds that a final block is one that the honest peer has, and that it stays
// accepted. That assumes that the peer is not away for longer than the node's patience, unless
// the node has named no other.
func (w *world) checkFinality(l *link) {
	m, last := l.node, l.node.lastFinal()
	if l.away >= patience-rounding {
		if !l.peer.accepts(last) && len(m.Settings.Connect) == 1 {
			w.broken("finality", fmt.Sprintf("%v calls %s final without %v, its only named peer", m, name(last), l.peer))
		}
		if !l.peer.accepts(last) && !l.excuses(last) {
			w.say(fmt.Sprintf("  %v calls %s final without %v, which has been away for %v", m, name(last), l.peer, l.away))
			l.excused = append(l.excused, last)
		}
		l.owed, l.lapsed = nil, time.Now()
		return
	}
	for _, e := range l.owed {
		if !m.accepts(e) {
			w.broken("finality", fmt.Sprintf("%v says %s of %s, which was final", m, m.Verdict(e), name(e)))
		}
	}
	if l.last != nil && !leadsTo(l.last, last) && m.accepts(l.last) && !l.peer.accepts(m.Index.Tip().Ancestor(min(m.Index.Tip().Height, l.last.Height+1))) && l.lapsed.IsZero() {
		w.broken("finality", fmt.Sprintf("%v has left %s, which was final, for a chain that %v lacks", m, name(l.last), l.peer))
	}
	if l.last = last; l.peer.accepts(last) {
		l.owed = append(slices.DeleteFunc(l.owed, func(e *chain.Entry) bool { return leadsTo(e, last) }), last)
	} else if !l.excuses(last) {
		w.broken("finality", fmt.Sprintf("%v calls %s final, of which %v says %s", m, name(last), l.peer, l.peer.Verdict(last)))
	}
}

// lastFinal returns the last block of a light node's chain that getavailability calls final.
func (m *member) lastFinal() *chain.Entry {
	e := m.Index.Tip()
	for e.Parent != nil && !Must(m.Availability(e)).Final {
		e = e.Parent
	}
	return e
}

// leadsTo is Contains for entries that may be of different nodes, or of one node's runs.
func leadsTo(e, end *chain.Entry) bool {
	return e.Height <= end.Height && end.Ancestor(e.Height).Hash == e.Hash
}

// outgrowExcused mines past a final block that the honest peer cannot get. Nothing else takes a
// light node off it.
func (w *world) outgrowExcused() {
	for _, l := range w.links {
		if e := l.kept.block; e != nil && l.excuses(e) && time.Since(l.kept.since) > keepBound && l.peer.Index.Tip().Work.Cmp(l.node.Index.Heaviest().Work) <= 0 && !l.peer.accepts(l.node.Index.Heaviest()) {
			w.mineOn(l.peer, 1)
		}
	}
}
