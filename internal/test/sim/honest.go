package sim

import (
	"fmt"
	"time"

	"github.com/spar-node/spar/chain"
)

// paceBound is what any transfer is promised beyond one and a half times its bytes on the link.
const paceBound = 30 * time.Second

// A goal is a tip that a node's peer has had since some time.
type goal struct {
	tip   *chain.Entry // or nil
	since time.Time
}

// checkPace holds a network without rogues to the promised rate. The whole of a chain counts, and not
// each block by itself.
func (w *world) checkPace(l *link) {
	if l.goal.tip == nil || l.node.accepts(l.goal.tip) {
		l.goal = goal{l.peer.Index.Tip(), time.Now()}
	}
	bound := paceBound
	if w.disturbed && l.goal.since.Sub(l.contact) < reconnect {
		bound += reconnect
	}
	if w.backlog.since(l.goal.since) > bound {
		w.broken("pace", fmt.Sprintf("%v lacks %s, %v after its bytes were due from %v", l.node, name(l.goal.tip), bound, l.peer))
	}
}

// checkCalm holds that where nobody lies and nothing has been down, a node is not synced before it has the
// chain that it joins, and doubts no block.
func (w *world) checkCalm(l *link) {
	m := l.node
	if m.Role.Synced() && !m.accepts(l.joined) {
		w.broken("calm", fmt.Sprintf("%v is synced without %s, which %v had when it started", m, name(l.joined), l.peer))
	}
	if doubted := m.Index.Verdicts.Doubted(); len(doubted) > 0 {
		w.broken("calm", fmt.Sprintf("%v has taken %s back to pending", m, name(doubted[0])))
	}
}
