package netsync

import (
	"cmp"
	"context"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
)

// Headers that fork from genesis cost almost nothing, so any list kept by age is an
// attacker's to fill. Work decides what a node attends to, and each peer has a share
// beside that.
const (
	// contenders is how many chains get attention for their work alone. A full node adds
	// all others that have its tip's work.
	contenders = 16

	// sideLookahead is how far a node works ahead on a chain that is no full peer's own.
	sideLookahead = 32
)

// A goal is the end of a chain that the node works on.
type goal struct {
	end     *chain.Entry
	own     bool // a full peer's
	dialled bool // and the node has dialled that peer
}

// Worthwhile reports whether a chain that a peer claims has enough work for its blocks to be
// fetched. They are kept for good, so no peer has a share of cheaper ones.
func (s *Syncer) Worthwhile(id peer.ID, end *chain.Entry) bool {
	return s.heeds(end.Work) || end == s.peer(id).weighed
}

// goals returns the dialled peers' own chains, and then the others by work.
func (s *Syncer) goals() (goals []goal) {
	tip := s.index.Tip()
	for id, role := range s.roles() {
		tips := s.ClaimedTips(id)
		if role == config.Light && s.role == config.Full {
			tips = s.reportedTip(id)
		}
		for i, end := range tips {
			own := i == 0 && role == config.Full
			if s.Worthwhile(id, end) {
				goals = append(goals, goal{end, own, own && s.host.Dialled(id)})
			}
		}
	}
	for i, end := range s.index.Contenders() {
		if i >= contenders && (s.role == config.Light || end.Work.Cmp(tip.Work) < 0) {
			break
		}
		goals = append(goals, goal{end: end})
	}
	rank := map[bool]int{false: 1}
	slices.SortStableFunc(goals, func(a, b goal) int { return cmp.Or(rank[a.dialled]-rank[b.dialled], b.end.Work.Cmp(a.end.Work)) })
	return goals
}

// Goals returns the ends of the chains that the node works on, the most urgent first.
func (s *Syncer) Goals() (ends []*chain.Entry) {
	seen := make(map[*chain.Entry]bool)
	for _, g := range s.goals() {
		if !seen[g.end] {
			seen[g.end], ends = true, append(ends, g.end)
		}
	}
	return ends
}

// Wanted returns the blocks that the node should work on, the most urgent chain first and
// parents before children. Each full peer's own chain gets up to lookahead blocks.
func (s *Syncer) Wanted(lookahead int) (wanted []*chain.Entry) {
	seen := make(map[*chain.Entry]bool)
	for _, g := range s.goals() {
		limit := lookahead
		if !g.own {
			limit = min(lookahead, sideLookahead)
		}
		for _, e := range s.index.Verdicts.Wanted(g.end, limit) {
			if !seen[e] {
				seen[e], wanted = true, append(wanted, e)
			}
		}
	}
	return wanted
}

// FetchIfItMatters is Fetch for a block that is worth storing a proof or symbols for.
func (s *Syncer) FetchIfItMatters(ctx context.Context, from peer.ID, hash chainhash.Hash) (*chain.Entry, error) {
	e, err := s.Fetch(ctx, from, hash)
	if err == nil && !s.matters(e) {
		return nil, errLowWork
	}
	return e, err
}

func (s *Syncer) matters(e *chain.Entry) bool {
	return s.heeds(e.Work) || s.index.State(e).Available ||
		slices.ContainsFunc(s.goals(), func(g goal) bool { return g.end.Contains(e) }) ||
		slices.ContainsFunc(s.index.Contenders(), func(end *chain.Entry) bool { return end.Contains(e) })
}

func (s *Syncer) roles() map[peer.ID]config.Role {
	s.mu.Lock()
	defer s.mu.Unlock()
	roles := make(map[peer.ID]config.Role, len(s.peers))
	for id, p := range s.peers {
		roles[id] = p.role
	}
	return roles
}

// reportedTip returns the known end of the chain that a peer says it follows, or nothing.
func (s *Syncer) reportedTip(id peer.ID) []*chain.Entry {
	if e := cmp.Or(s.index.Lookup(s.peer(id).tip), s.horizon(id)); e != nil {
		return []*chain.Entry{e}
	}
	return nil
}
