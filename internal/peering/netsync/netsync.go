// Package netsync keeps a node's headers, availability claims and proofs level
// with its peers'. Both roles use it.
//
// Peers push their news, and full nodes also gossip it. A peer that does not push is polled. All of
// that becomes events of the peer's state machine, in peer.go, which says in actions.go what to fetch.
package netsync

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

var errNoPeer = errors.New("the sender is not a peer")

// A Syncer is safe for concurrent use.
type Syncer struct {
	// Changed fires when a claim arrives, and when a peer joins or leaves.
	Changed notify.Signal

	// Transfers moves all that is large, for the roles too.
	Transfers *transfer.Engine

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

	verifying   *fair.Queue
	falseProofs *lru.Cache[proofID, error]

	// Payloads, on a full node, returns a block's payload for a lean header, or nil. OnPayload, on
	// a light node, takes one that has come so, of up to Inline bytes, for the last InlineDepth blocks
	// of a chain or, if that is zero, for all. Set them before the host starts.
	Payloads            func(context.Context, *chain.Entry) []byte
	OnPayload           func(*chain.Entry, []byte)
	Inline, InlineDepth int

	emptyRoots *lru.Cache[uint32, []cmt.Hash] // by generation

	polls              bool
	digest             atomic.Pointer[digest]
	digested, reported notify.Signal

	forgetting sync.Mutex // guards keptBare
	keptBare   int

	mu     sync.Mutex
	peers  map[peer.ID]*session
	report Report
}

// New registers the protocols and topics on a host that is not yet started.
func New(role config.Role, host *p2p.Host, index *chain.Index, log *zap.Logger) (*Syncer, error) {
	s, err := NewPolling(role, host, index, log)
	s.polls = false
	host.Handle(p2p.LeanHeaders, s.serveLeanHeaders)
	host.Handle(HeaderPieces, s.serveHeaderPieces)
	host.HandleBulk(ProofPieces, ServeRange(ProofPieces, s.serveProof))
	host.HandleFeed(p2p.Push, s.onPush)
	return s, err
}

// NewPolling is New for a node that neither pushes, nor serves lean headers or pieces. It polls and gossips.
func NewPolling(role config.Role, host *p2p.Host, index *chain.Index, log *zap.Logger) (*Syncer, error) {
	s := &Syncer{polls: true, role: role, host: host, index: index, log: log, network: index.Network().ID(), peers: map[peer.ID]*session{}}
	s.claims = newClaimBook(func(id peer.ID) bool { return id == host.ID() || host.Dialled(id) })
	s.emptyRoots, _ = lru.New[uint32, []cmt.Hash](8)
	s.started, s.prober, s.dialect = time.Now(), newProber(host), newDialect(s)
	s.Transfers, s.verifying = transfer.New(), fair.NewQueue(1)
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

// session returns nil for a peer that has left.
func (s *Syncer) session(id peer.ID) *session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.peers[id]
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
