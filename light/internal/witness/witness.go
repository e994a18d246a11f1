// Package witness decides when a light node disputes a block, when a block is final, and what
// wallets are shown.
//
// A witness is a full peer that the node has dialled. One of them is assumed to be honest. Whatever
// can stall that one would leave the liars to decide, so no timer outvotes a named witness that is
// connected. The Panel of them is a state machine, with no clock or network of its own.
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
	Window time.Duration // after which a block is ripe, and can be final
}

// Patience is how long the node waits for a witness that time can outvote.
func (r Rules) Patience() time.Duration { return max(r.Window, 6*r.Delay) }

// A Peer is one that the node has dialled.
type Peer struct {
	ID      peer.ID
	Named   bool           // by the operator, so it has no budget
	Group   string         // of its address, whose budget it draws on
	Present bool           // connected
	Light   bool           // it says that it is a light node, and so is no witness
	Proving bool           // a proof that it has named is on its way
	Claims  []*chain.Entry // the ends of the chains that it claims, its own tip first
}

type witness struct {
	Peer
	seated time.Time        // when this run of the node first knew of it
	waited time.Duration    // for it, of the node's patience
	said   netsync.Progress // its last answer

	// confirmation is the answer that finality goes by.
	confirmation netsync.Progress

	stall
}

// A stall is the time that a witness has spent without getting the next block.
type stall struct {
	lacked *chain.Entry // or nil, if it held all that it was asked about
	length time.Duration

	// New headers are progress too, but only those that there were when the stall began.
	known, knownLimit int32

	handover
}

// A handover is how far the node has got in giving a witness the block that it lacks.
type handover struct {
	offered   time.Time // when the first offer ended, or zero
	delivered bool
	overdrawn bool // its budget does not allow for the block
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
		w.lacked, w.handover = lacked, handover{}
	}
	w.known, w.said = max(w.known, said.Known), said
}

// held returns the last block of a chain that the witness claims or has said that it holds. It is
// nil if the witness has said nothing.
func (w *witness) held(end *chain.Entry) (held *chain.Entry) {
	if w.said.Held != nil {
		held = end.Fork(w.said.Held)
	}
	for _, tip := range w.Claims {
		if shared := end.Fork(tip); held == nil || shared.Height > held.Height {
			held = shared
		}
	}
	return held
}

// height is that of held, or 0.
func (w *witness) height(end *chain.Entry) int32 {
	if held := w.held(end); held != nil {
		return held.Height
	}
	return 0
}

// follows returns the height up to which a chain is the witness's own.
func (w *witness) follows(end *chain.Entry) int32 {
	if len(w.Claims) == 0 {
		return 0
	}
	return end.Fork(w.Claims[0]).Height
}

// disputed returns the block of a chain that the witness disputes, or nil.
func (w *witness) disputed(rules Rules, end *chain.Entry) *chain.Entry {
	if w.lacked != nil && w.length >= rules.Delay && end.Contains(w.lacked) {
		return w.lacked
	}
	return nil
}
