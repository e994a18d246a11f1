// Package netsync keeps a node's headers, availability claims and proofs level
// with its peers'. Both roles use it.
//
// Gossip makes news fast, and a regular pull from every peer makes it certain.
package netsync

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"
	"golang.org/x/sync/semaphore"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/p2p"
)

// sideLookahead is how far a node works ahead on a chain that no peer claims.
const sideLookahead = 32

// A Syncer is safe for concurrent use.
type Syncer struct {
	// Changed fires when a claim arrives, and when a peer joins or leaves.
	Changed notify.Signal

	role    config.Role
	host    *p2p.Host
	index   *chain.Index
	log     *zap.Logger
	network string

	claims   *claimBook
	claiming sync.Mutex // orders this node's own claims

	largeProofs *semaphore.Weighted

	forgetting sync.Mutex // guards keptBare
	keptBare   int

	mu    sync.Mutex
	peers map[peer.ID]*peerState
}

// A peerState is what a Syncer knows of one connected peer.
type peerState struct {
	// Guarded by the Syncer's lock.
	role    config.Role    // empty until the peer has said
	tip     chainhash.Hash // as it last said
	horizon *chain.Entry
	claim   *claim // its own latest, which a flood of others cannot push out
	pulled  bool   // the first pull has ended, well or badly

	// fetching admits one download at a time, so that a burst of gossip
	// does not fetch the same range many times.
	fetching chan struct{}

	cursors cursors // owned by follow
}

// New registers the protocols and topics on a host that is not yet started.
func New(role config.Role, host *p2p.Host, index *chain.Index, log *zap.Logger) (*Syncer, error) {
	s := &Syncer{role: role, host: host, index: index, log: log, network: index.Network().ID(), peers: map[peer.ID]*peerState{}}
	s.claims = newClaimBook(func(id peer.ID) bool { return id == host.ID() || host.Dialled(id) })
	s.largeProofs = semaphore.NewWeighted(1)
	host.Handle(p2p.Sync, s.serveSync)
	host.Handle(p2p.Headers, s.serveHeaders)
	host.Handle(p2p.Proof, s.serveProof)
	host.OnPeer(s.follow)
	return s, errors.Join(
		host.Join(p2p.HeaderTopic, s.onHeader),
		host.Join(p2p.ClaimTopic, s.onClaim),
		host.Join(p2p.ProofTopic, s.onNotice),
	)
}

// turn waits until no other download from a peer is running, and returns the
// function that ends this one.
func (s *Syncer) turn(ctx context.Context, id peer.ID) (func(), error) {
	s.mu.Lock()
	p := s.peers[id]
	s.mu.Unlock()
	if p == nil {
		return nil, errors.New("the sender is not a peer")
	}
	select {
	case p.fetching <- struct{}{}:
		return func() { <-p.fetching }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Role returns what a peer says it is, or "".
func (s *Syncer) Role(id peer.ID) config.Role {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.peers[id]; p != nil {
		return p.role
	}
	return ""
}

// FullPeers lists the connected peers that say they are full nodes.
func (s *Syncer) FullPeers() []peer.ID {
	s.mu.Lock()
	defer s.mu.Unlock()
	var ids []peer.ID
	for id, p := range s.peers {
		if p.role == config.Full {
			ids = append(ids, id)
		}
	}
	return ids
}

// Isolated reports whether the node is meant to have a full peer, and has none.
func (s *Syncer) Isolated() bool {
	expected, _ := s.host.Dialing()
	return (expected || s.role == config.Light) && len(s.FullPeers()) == 0
}

// Pulled reports whether the node has had every peer's headers and proofs, or has
// given up on that peer's first answer. An isolated node has not.
func (s *Syncer) Pulled() bool {
	if _, dialing := s.host.Dialing(); dialing || s.Isolated() {
		return false
	}
	for _, id := range s.FullPeers() {
		if horizon := s.horizon(id); horizon != nil && s.index.State(horizon).Accepted {
			return false // the next stretch is due
		}
	}
	connected := s.host.Peers()
	s.mu.Lock()
	defer s.mu.Unlock()
	return !slices.ContainsFunc(connected, func(p p2p.Peer) bool { return s.peers[p.ID] == nil || !s.peers[p.ID].pulled })
}

// Wanted returns the blocks that the node should work on, parents first.
//
// Each full peer's claimed chain gets its own share, up to lookahead blocks. So
// however many headers an attacker mines, the honest peer's chain is among them.
func (s *Syncer) Wanted(lookahead int) []*chain.Entry {
	var wanted []*chain.Entry
	seen := make(map[*chain.Entry]bool)
	toward := func(goal *chain.Entry, limit int) {
		for _, e := range s.index.Verdicts.Wanted(goal, limit) {
			if !seen[e] {
				seen[e], wanted = true, append(wanted, e)
			}
		}
	}
	side := min(lookahead, sideLookahead)
	for _, id := range s.FullPeers() {
		limit := lookahead
		for _, tip := range s.ClaimedTips(id) {
			toward(tip, limit)
			limit = side
		}
	}
	for _, leaf := range append(s.index.RecentLeaves(), s.index.BestHeader()) {
		toward(leaf, side)
	}
	return wanted
}
