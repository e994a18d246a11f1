// Package light is the role that never downloads a block. It samples each one
// anonymously, and follows the best chain in which all blocks are available.
package light

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/p2p"
)

// A Requester makes one request, and also returns the bytes on the wire.
type Requester interface {
	Request(ctx context.Context, server p2p.Server, p p2p.Protocol, request []byte) ([]byte, int, error)
}

// Config is what a Node needs.
type Config struct {
	Host      *p2p.Host
	Anonymous Requester
	Sync      *netsync.Syncer
	Policy
}

// Policy is the part of the configuration that the sampler needs.
type Policy struct {
	DB    *store.DB
	Index *chain.Index
	Log   *zap.Logger

	Secret Secret

	// Confidence sets the number of samples for each block.
	Confidence float64

	// Timeout ends one request, and pends a block that is not sampled by then.
	Timeout time.Duration

	// Trust is a block that, with its ancestors, is accepted without samples.
	Trust chainhash.Hash
}

// A Node is safe for concurrent use.
type Node struct {
	cfg     Config
	sampler *sampler
	outbox  *outbox
}

// New registers the role on a host that is not yet started.
func New(cfg Config) *Node {
	n := &Node{cfg: cfg, outbox: new(outbox)}
	n.sampler = newSampler(cfg.Policy, liveNetwork{cfg}, n.outbox)
	cfg.Host.OnPeer(n.forwardTo)
	return n
}

// Run samples until ctx ends, or until the store fails.
func (n *Node) Run(ctx context.Context) error { return n.sampler.run(ctx) }

// Status returns the verdict on a block.
func (n *Node) Status(e *chain.Entry) chain.Status {
	return n.cfg.Index.Verdicts.Status(e, n.sampler.pending)
}

// Receipt returns what sampling a block has cost so far.
func (n *Node) Receipt(e *chain.Entry) (Receipt, error) { return n.sampler.receipt(e) }

// Totals counts all sampling since the node started.
type Totals struct{ Samples, Failures, WireBytes atomic.Int64 }

// Totals returns the node's counters.
func (n *Node) Totals() *Totals { return &n.sampler.totals }

// Synced reports whether the node has heard from its peers, proofs included, and
// has a verdict on every chain that it knows.
func (n *Node) Synced() bool {
	return n.cfg.Sync.Pulled() && !slices.ContainsFunc(n.cfg.Sync.Wanted(1), func(e *chain.Entry) bool {
		return n.Status(e) == chain.Sampling
	})
}

// A network is all that the sampler knows of other nodes.
type network interface {
	// changed is closed when claims or peers next change.
	changed() <-chan struct{}
	wanted(lookahead int) []*chain.Entry
	servers(e *chain.Entry) []p2p.Server

	// undisputed returns a test for blocks that every full peer claims. One of them
	// is honest, so such a block is available, and an attacker gains nothing by
	// linking requests for it.
	undisputed() func(*chain.Entry) bool

	// sponsors returns, for any block, the dialled peers whose own chain it is on.
	sponsors() func(*chain.Entry) []peer.ID

	// request also returns the bytes on the wire.
	request(ctx context.Context, server p2p.Server, request []byte) ([]byte, int, error)
}

type liveNetwork struct{ Config }

func (l liveNetwork) changed() <-chan struct{}            { return l.Sync.Changed.Next() }
func (l liveNetwork) wanted(lookahead int) []*chain.Entry { return l.Sync.Wanted(lookahead) }
func (l liveNetwork) servers(e *chain.Entry) []p2p.Server { return l.Sync.Servers(e) }

func (l liveNetwork) undisputed() func(*chain.Entry) bool {
	pulled, peers := l.Sync.Pulled(), l.Sync.FullPeers()
	return func(e *chain.Entry) bool {
		return pulled && !slices.ContainsFunc(peers, func(id peer.ID) bool { return !l.Sync.Claims(id, e) })
	}
}

func (l liveNetwork) sponsors() func(*chain.Entry) []peer.ID {
	tips := make(map[peer.ID]*chain.Entry)
	for _, id := range l.Sync.FullPeers() {
		if claimed := l.Sync.ClaimedTips(id); len(claimed) > 0 && l.Host.Dialled(id) {
			tips[id] = claimed[0]
		}
	}
	return func(e *chain.Entry) (sponsors []peer.ID) {
		for id, tip := range tips {
			if tip.Contains(e) {
				sponsors = append(sponsors, id)
			}
		}
		return sponsors
	}
}

func (l liveNetwork) request(ctx context.Context, server p2p.Server, request []byte) ([]byte, int, error) {
	return l.Anonymous.Request(ctx, server, p2p.Samples, request)
}
