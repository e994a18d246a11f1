package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/p2p"
)

// hog has a rogue hold what it can of a member with well-formed input.
func (w *world) hog(d dice) {
	r, m, way := pick(d, w.rogues...), pick(d, w.members()...), d.IntN(6)
	if m.down {
		return
	}
	tip := m.Index.Tip()
	switch way {
	case 0:
		w.say(fmt.Sprintf("%v opens idle streams to %v", r, m))
		r.OpenStreams(m.Node, p2p.Proof, 24, []byte{70})
	case 1:
		w.say(fmt.Sprintf("%v opens idle sockets to %v", r, m))
		r.OpenSockets(m.Node, p2p.LightLimits.Conns+20)
	case 2:
		w.say(fmt.Sprintf("%v announces the largest proof against %s, and stalls", r, name(tip)))
		r.status.Notices, r.status.Stall = append(r.status.Notices, chain.Notice{Block: tip.Hash, Reason: chain.Fraud, Size: chain.MaxProofSize}), true
	case 3:
		w.say(fmt.Sprintf("%v repeats a notice against %s without end", r, name(tip)))
		r.status.Notices, r.status.Proofs = slices.Repeat([]chain.Notice{{Block: tip.Hash, Reason: chain.Fraud}}, noticesInAReply), nil
		r.status.Stall = true
	case 4:
		w.say(fmt.Sprintf("%v gossips orphan headers, and falls silent", r))
		r.Silence(time.Minute)
		const orphans = 34
		w.oweAll(orphans * wholeHeader)
		r.GossipOrphans(orphans)
	default:
		w.say(fmt.Sprintf("%v submits unfunded transactions to %v", r, m))
		r.SubmitUnfunded(m.Node, 3)
	}
	r.Say(r.status)
}
