// Package light is the role that stores no block. It samples each one anonymously, and
// follows the best chain in which all blocks are available. It downloads a block only if
// that is cheaper than its samples, or to settle a dispute with a full peer that lacks it.
package light

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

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

	// Timeout ends a request that does not get on, and pends a block that is not sampled by then.
	Timeout time.Duration

	// DownloadBelow is the size from which a payload is sampled instead of downloaded.
	DownloadBelow int

	// SampleDepth is how many blocks are sampled of a chain that every witness holds. Deeper ones are
	// taken on their word. If it is zero, all are sampled.
	SampleDepth int

	// Trust is a block that, with its ancestors, is accepted without samples.
	Trust chainhash.Hash
}

// A Node is safe for concurrent use.
type Node struct {
	cfg       Config
	sampler   *sampler
	witnesses *witnesses
}

// New registers the role on a host that is not yet started.
func New(cfg Config) (*Node, error) {
	witnesses, err := openWitnesses(cfg)
	if err != nil {
		return nil, err
	}
	n := &Node{cfg: cfg, witnesses: witnesses}
	if n.sampler, err = newSampler(cfg.Policy, cfg.Sync.Transfers, liveNetwork{cfg, witnesses}); err != nil {
		return nil, err
	}
	cfg.Sync.Inline, cfg.Sync.InlineDepth, cfg.Sync.OnPayload = max(0, cfg.DownloadBelow-1), cfg.SampleDepth, n.sampler.onPayload
	cfg.Host.OnPeer(n.forwardTo)
	cfg.Host.OnPeer(witnesses.question)
	return n, nil
}

// Run samples, settles disputes and prunes, until ctx ends or the store fails.
func (n *Node) Run(ctx context.Context) error {
	loops, ctx := errgroup.WithContext(ctx)
	for _, loop := range []func(context.Context) error{n.sampler.run, newCourt(n.witnesses, n.sampler.kept, n.Totals()).run, n.prune, n.restore} {
		loops.Go(func() error { return loop(ctx) })
	}
	return loops.Wait()
}

// Status returns the verdict on a block.
func (n *Node) Status(e *chain.Entry) chain.Status {
	return n.cfg.Index.Verdicts.Status(e, n.sampler.pending)
}

// Receipt returns what sampling a block has cost so far.
func (n *Node) Receipt(e *chain.Entry) (Receipt, error) { return n.sampler.receipt(e) }

// Totals counts all sampling and disputes since the node started.
type Totals struct {
	Samples, Failures, WireBytes atomic.Int64
	Disputes, DisputeBytes       atomic.Int64
}

// Totals returns the node's counters.
func (n *Node) Totals() *Totals { return &n.sampler.totals }

// Synced reports whether the node has heard from its peers, proofs included, and
// has a verdict on every chain that it knows.
func (n *Node) Synced() bool {
	return n.cfg.Sync.Synced() && !slices.ContainsFunc(n.cfg.Sync.Wanted(1), func(e *chain.Entry) bool {
		return n.Status(e) == chain.Sampling
	})
}
