package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/spar-node/spar/chain"
)

const (
	// reconnect is how long two nodes get to find each other again: the longest pause
	// between dials is 8 s, and that between pulls 2 s.
	reconnect = 12 * time.Second

	// While the world lets a node and its honest peer talk, the node gives up a block that
	// the peer lacks within keepBound, and takes one that the peer has within acceptBound.
	keepBound   = time.Minute
	acceptBound = time.Minute

	// agreeBound allows for one chain after another to be tried and given up.
	agreeBound = 5 * keepBound

	// finalBound allows for a lying witness to be waited out, or removed, after the challenge window.
	finalBound = challengeWindow + patience + 3*disputeDelay
)

// A link is a node and an honest full peer that it has dialled.
type link struct {
	node, peer *member

	joined  *chain.Entry // the peer's tip when the node first started
	checked time.Time
	away    time.Duration // for how long the node has run since they were last in touch
	touch
	finality
}

// A touch is what holds of a link until the world next breaks it.
type touch struct {
	contact      time.Time // since when the world has let them talk, or zero
	kept, missed gap
	unsent       spells
	goal         goal
	shared       *chain.Entry // the end of a chain that both have accepted, or nil
	agreed       time.Time    // since when neither gap has been open, or zero
}

func newLink(node, peer *member) *link {
	return &link{node: node, peer: peer, joined: peer.Index.Tip(), checked: time.Now()}
}

// A gap is the first block of one node's chain that another has not accepted.
type gap struct {
	block *chain.Entry // or nil
	since time.Time
}

// measure returns for how long the gap has been at the same block.
func (g *gap) measure(b *backlog, leader, follower *member) time.Duration {
	var first *chain.Entry
	for e := leader.Index.Tip(); !follower.accepts(e); e = e.Parent {
		first = e
	}
	if first == nil || first != g.block {
		g.block, g.since = first, time.Now()
	}
	return b.since(g.since)
}

func (w *world) check() {
	for _, m := range w.members() {
		if !m.down {
			w.checkStanding(m)
			w.checkLimits(m)
		}
		if !m.down && m.Full != nil {
			w.checkVerdicts(m)
		}
	}
	for _, l := range w.links {
		if w.checkLink(l); l.node.Light != nil && !l.node.down {
			w.checkFinality(l)
		}
	}
}

func (w *world) checkStanding(m *member) {
	if !m.Running() {
		w.broken("exit", fmt.Sprintf("%v has stopped: %v", m, m.Wait()))
	}
	for _, other := range w.members() {
		if m.Host.Banned(other.Host.ID()) {
			w.broken("ban", fmt.Sprintf("%v has banned %v", m, other))
		}
	}
}

func (w *world) checkLink(l *link) {
	now := time.Now()
	if !l.node.down {
		l.away += now.Sub(l.checked)
	}
	if l.checked = now; !l.node.reaches(l.peer) {
		l.touch = touch{}
		return
	}
	if l.contact.IsZero() {
		l.contact = now
	}
	if l.node.Light != nil {
		w.checkKept(l)
		w.checkSamples(l)
	}
	if w.honest {
		w.checkPace(l)
	}
	if w.honest && !w.disturbed {
		w.checkCalm(l)
	}
	if l.missed.measure(&w.backlog, l.peer, l.node) > acceptBound {
		w.broken("progress", fmt.Sprintf("%v says %s of %s, which %v has had for %v", l.node, l.node.Verdict(l.missed.block), name(l.missed.block), l.peer, acceptBound))
	}
	if l.kept.block != nil || l.missed.block != nil {
		l.agreed = time.Time{}
	} else if l.agreed.IsZero() {
		l.agreed = now
	}
	if now.Sub(l.contact) >= reconnect {
		l.away = 0
		w.checkShared(l)
	}
}

// checkKept holds the promise. A final block never pends, so one that is excused may stay.
func (w *world) checkKept(l *link) {
	kept := l.kept.measure(&w.backlog, l.node, l.peer)
	if e := l.kept.block; kept > keepBound && !l.excuses(e) {
		w.broken("promise", fmt.Sprintf("%v has kept %s for %v, of which %v says %s", l.node, name(e), kept, l.peer, l.peer.Verdict(e)))
	}
}

// checkShared holds that no liar takes back to pending what the honest peer can supply.
func (w *world) checkShared(l *link) {
	if l.shared != nil && l.node.Verdict(l.shared) == string(chain.Pending) {
		w.broken("progress", fmt.Sprintf("%v has taken %s back to pending, though %v has it", l.node, name(l.shared), l.peer))
	}
	// A download that began before the peer had the block may still fail.
	if l.shared != nil && !l.node.accepts(l.shared) {
		l.shared = nil
	}
	if !l.agreed.IsZero() && time.Since(l.agreed) >= disputeDelay {
		l.shared = l.node.Index.Tip()
	}
}

func (w *world) agreedFor(d time.Duration) bool {
	return !slices.ContainsFunc(w.links, func(l *link) bool { return l.agreed.IsZero() || time.Since(l.agreed) < d })
}
