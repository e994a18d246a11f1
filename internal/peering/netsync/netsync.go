// Package netsync keeps a node's headers, availability claims and proofs level
// with its peers'. Both roles use it.
//
// Peers push their news, and full nodes also gossip it. A peer that does not push is polled.
package netsync

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/p2p"
)

var errNoPeer = errors.New("the sender is not a peer")

// A Syncer is safe for concurrent use.
type Syncer struct {
	// Changed fires when a claim arrives, and when a peer joins or leaves.
	Changed notify.Signal

	role    config.Role
	host    *p2p.Host
	index   *chain.Index
	log     *zap.Logger
	network string
	dialect dialect

	started time.Time

	claims   *claimBook
	prober   *prober
	claiming sync.Mutex // orders this node's own claims

	proofFetches fair.Errands[chain.Notice]
	verifying    *fair.Queue
	falseProofs  *lru.Cache[proofID, error]

	// Payloads, on a full node, returns a block's payload for a lean header, or nil. OnPayload, on
	// a light node, takes one that has come so, of up to Inline bytes. Set them before the host starts.
	Payloads  func(context.Context, *chain.Entry) []byte
	OnPayload func(*chain.Entry, []byte)
	Inline    int

	headerFetches fair.Errands[chainhash.Hash]
	emptyRoots    *lru.Cache[uint32, []cmt.Hash] // by generation

	polls                        bool
	digest                       atomic.Pointer[digest]
	digested, reported, gotStuck notify.Signal

	forgetting sync.Mutex // guards keptBare
	keptBare   int

	mu     sync.Mutex
	peers  map[peer.ID]*peerState
	report Report
}

// A peerView is what a Syncer knows of one connected peer.
type peerView struct {
	role    config.Role    // empty until the peer has said
	tip     chainhash.Hash // as it last said
	saidAt  time.Time      // when it was asked for that
	best    chainhash.Hash // its best header
	missing []chainhash.Hash
	mempool uint64
	horizon *chain.Entry
	weighed *chain.Entry // a horizon that is known to lead to enough work
	claim   *claim       // its own latest, which a flood of others cannot push out
	clock   peerClock
	pulled  time.Time // when the first pull ended, well or badly; or zero

	told []*chain.Entry // the ends of the chains that it has been told of
	sent []*chain.Entry // the last headers that it has sent
	deaf bool           // it did not answer the last announcement
}

type peerState struct {
	peerView // guarded by the Syncer's lock

	// fetching admits one download at a time, so that a burst of gossip
	// does not fetch the same range many times.
	fetching chan struct{}

	// objection holds the last proof that it has named when asked about a chain.
	objection chan chain.Notice

	unprobed chan *claim
	pushes   chan *push
	gone     <-chan struct{}

	// Owned by follow.
	logged    int  // proofs that it has said it has
	failed    bool // the last pull
	unfetched bool // some tip of its
	cursors   cursors
	rescan    rescan
	declined  map[chainhash.Hash]time.Time // its tips that had too little work, and when
}

// New registers the protocols and topics on a host that is not yet started.
func New(role config.Role, host *p2p.Host, index *chain.Index, log *zap.Logger) (*Syncer, error) {
	s, err := NewPolling(role, host, index, log)
	s.polls = false
	host.Handle(p2p.LeanHeaders, s.serveLeanHeaders)
	host.HandleFeed(p2p.Push, s.onPush)
	return s, err
}

// NewPolling is New for a node that neither pushes nor takes lean headers. It polls and gossips.
func NewPolling(role config.Role, host *p2p.Host, index *chain.Index, log *zap.Logger) (*Syncer, error) {
	s := &Syncer{polls: true, role: role, host: host, index: index, log: log, network: index.Network().ID(), peers: map[peer.ID]*peerState{}}
	s.claims = newClaimBook(func(id peer.ID) bool { return id == host.ID() || host.Dialled(id) })
	s.headerFetches.Patience = index.Network().SampleWindow / 4
	s.emptyRoots, _ = lru.New[uint32, []cmt.Hash](8)
	s.started, s.prober, s.dialect = time.Now(), newProber(host), newDialect(s)
	s.proofFetches.Patience, s.verifying = proofPatience, fair.NewQueue(1)
	s.falseProofs, _ = lru.New[proofID, error](keptFalse) // fails only for a size below 1
	host.Handle(p2p.Sync, s.serveSync)
	host.HandleBulk(p2p.Headers, s.serveHeaders)
	host.HandleBulk(p2p.Proof, s.serveProof)
	host.Handle(p2p.Announce, s.serveAnnounce)
	host.Handle(p2p.Progress, s.serveProgress)
	if role == config.Full {
		host.Handle(timeProtocol, s.serveTime)
	}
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
		return nil, errNoPeer
	}
	select {
	case p.fetching <- struct{}{}:
		return func() { <-p.fetching }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// peer returns a snapshot of what is known of a peer, which is empty if it has left.
func (s *Syncer) peer(id peer.ID) peerView {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.peers[id]; p != nil {
		return p.peerView
	}
	return peerView{}
}

// Role returns what a peer says it is, or "".
func (s *Syncer) Role(id peer.ID) config.Role { return s.peer(id).role }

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

// firstPullTime is how long a node that has heard from one peer waits for the others.
const firstPullTime = 30 * time.Second

// Pulled reports whether the node has had its peers' headers and proofs, or has given up on
// their first answers. An isolated node has not. Strangers can come without end, so they count
// only on a node with no dialled peer.
func (s *Syncer) Pulled() bool {
	expected, dialing := s.host.Dialing()
	if dialing || s.Isolated() {
		return false
	}
	peers := s.host.Peers()
	if dialled := slices.DeleteFunc(slices.Clone(peers), func(p p2p.Peer) bool { return !s.host.Dialled(p.ID) }); len(dialled) > 0 {
		peers = dialled
	}
	all, overdue := true, !expected && s.role == config.Full && time.Since(s.started) > firstPullTime
	for _, p := range peers {
		if horizon := s.horizon(p.ID); horizon != nil && s.index.State(horizon).Accepted {
			return false // the next stretch is due
		}
		view := s.peer(p.ID)
		all = all && !view.pulled.IsZero()
		overdue = overdue || view.role == config.Full && !view.pulled.IsZero() && time.Since(view.pulled) > firstPullTime
	}
	return all || overdue
}
