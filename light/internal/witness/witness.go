// Package witness decides when a light node disputes a block, and when a block is final.
//
// A witness is a full peer that the node has dialled. One of them is assumed to be honest.
// The Panel of them is a state machine, with no clock or network of its own.
package witness

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/netsync"
)

// Rules are a network's times.
type Rules struct {
	Delay  time.Duration // after which a block that a witness lacks is disputed
	Window time.Duration // after which a block can be final
}

// Patience is how long a witness goes on counting while it is away, or will not take a block.
func (r Rules) Patience() time.Duration { return max(r.Window, 6*r.Delay) }

// A Peer is one that the node has dialled.
type Peer struct {
	ID      peer.ID
	Named   bool   // by the operator, so it has no budget
	Group   string // of its address, whose budget it draws on
	Present bool   // connected, as a full node
	Unfit   bool   // banned, or a light node
}

type witness struct {
	Peer
	idle  time.Duration // since it last moved on
	asked time.Time     // of the oldest question that it has not answered
	said  netsync.Progress
	mark  *chain.Entry // the furthest that it has been along the node's chain

	stall
}

// A stall is the time that a witness has spent without getting the next block.
type stall struct {
	lacked *chain.Entry // or nil, if it holds the tip
	length time.Duration

	// New headers are progress too, but only those that there were when the stall began.
	known, knownLimit int32

	offered   bool // the node has had the block whole, for the witness to take
	overdrawn bool // its budget did not allow for that
}

// hear takes in an answer.
func (w *witness) hear(said netsync.Progress, rules Rules) {
	// Time without answers proves nothing, so one gap never opens a dispute.
	gap := min(said.At.Sub(w.said.At), rules.Delay/2)
	lacked := said.Target.Ancestor(said.Held.Height + 1)
	switch {
	// Only getting the block ends a stall. A change of tip is the attacker's to make.
	case lacked == nil || w.lacked == nil || said.Held.Contains(w.lacked):
		w.stall = stall{knownLimit: said.Target.Height}
	case said.Known > w.known && w.known < w.knownLimit:
		w.length = 0
	default:
		w.length += gap
	}
	if lacked != w.lacked {
		w.lacked, w.offered, w.overdrawn = lacked, false, false
	}
	further := w.mark == nil || !w.mark.Contains(said.Held)
	if further {
		w.mark = said.Held
	}
	if further || lacked == nil {
		w.idle = 0
	}
	w.known, w.said, w.asked = max(w.known, said.Known), said, time.Time{}
}

func (w *witness) answers(now time.Time, rules Rules) bool {
	return w.Present && (w.asked.IsZero() || now.Sub(w.asked) < rules.Delay)
}

// idling reports whether the node is waiting for the witness, with nothing left to do for it.
func (w *witness) idling(now time.Time, rules Rules, tip *chain.Entry) bool {
	fallenBack := w.lacked != nil && w.mark.Contains(w.lacked) && tip.Contains(w.lacked)
	return !w.answers(now, rules) || w.offered || fallenBack
}

// disputed returns the block of the node's chain that the witness disputes, or nil.
func (w *witness) disputed(rules Rules, tip *chain.Entry) *chain.Entry {
	if w.lacked != nil && w.length >= rules.Delay && tip.Contains(w.lacked) && !w.Unfit {
		return w.lacked
	}
	return nil
}

// counts reports whether finality waits for the witness. One that had stopped counting does
// again while the node owes it the block that it disputes.
func (w *witness) counts(rules Rules, tip *chain.Entry) bool {
	owed := w.Present && !w.offered && w.disputed(rules, tip) != nil
	return !w.Unfit && !w.overdrawn && (w.idle < rules.Patience() || owed)
}
