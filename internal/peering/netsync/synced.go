package netsync

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/config"
)

// firstPullTime is how long a node that has heard from one peer waits for the others.
const firstPullTime = 30 * time.Second

// Isolated reports whether the node is meant to have a full peer, and has none.
func (s *Syncer) Isolated() bool {
	expected, _ := s.host.Dialing()
	return (expected || s.role == config.Light) && len(s.FullPeers()) == 0
}

// heeded returns the peers whose news the node waits for. Strangers can come without end, so they
// count only on a node with no dialled peer.
func (s *Syncer) heeded() (ids []peer.ID) {
	for _, p := range s.host.Peers() {
		ids = append(ids, p.ID)
	}
	if dialled := slices.DeleteFunc(slices.Clone(ids), func(id peer.ID) bool { return !s.host.Dialled(id) }); len(dialled) > 0 {
		return dialled
	}
	return ids
}

// Pulled reports whether the node has had its peers' first headers and proofs, or has given up on
// them. An isolated node has not.
func (s *Syncer) Pulled() bool {
	expected, dialing := s.host.Dialing()
	if dialing || s.Isolated() {
		return false
	}
	all, overdue := true, !expected && s.role == config.Full && time.Since(s.started) > firstPullTime
	for _, id := range s.heeded() {
		if horizon := s.horizon(id); horizon != nil && s.index.State(horizon).Accepted {
			return false // the next stretch is due
		}
		view := s.peer(id)
		all = all && !view.pulled.IsZero()
		overdue = overdue || view.role == config.Full && !view.pulled.IsZero() && time.Since(view.pulled) > firstPullTime
	}
	return all || overdue
}

// Level reports whether the node has the headers and proofs of which its peers have told it. One peer
// that names what it does not send is passed over, but not all of them.
func (s *Syncer) Level() bool {
	expected, _ := s.host.Dialing()
	ids, some := s.heeded(), !expected && s.role == config.Full
	anyFull := slices.ContainsFunc(ids, func(id peer.ID) bool { return s.Role(id) == config.Full })
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range ids {
		p := s.peers[id]
		if p != nil && p.owes(s.has) {
			return false
		}
		if p != nil && (p.role == config.Full || p.role == config.Light && !anyFull) {
			some = some || p.delivered(s.has, s.index.Proofs.Needs)
		}
	}
	return some
}

// Synced reports whether nothing but blocks is still to come: the node has heard from its peers, has what
// they have named, and has no doubt of its clock.
func (s *Syncer) Synced() bool { return s.Pulled() && s.Level() && s.ClockFault() == nil }

// Unheard reports whether the node is still fetching the headers of each full peer that it has dialled,
// so that it knows of none what it holds.
func (s *Syncer) Unheard() bool {
	ids, fetching := s.heeded(), false
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range ids {
		if p := s.peers[id]; p != nil && p.role == config.Full {
			if p.letDown || p.busy[chainLane] == 0 || !p.lacks(p.tip, s.has) {
				return false
			}
			fetching = true
		}
	}
	return fetching
}
