// Package fullnode is the role that stores and validates whole blocks, serves
// their samples, and rebuilds from samples the blocks that are withheld.
//
// Its stores are internal, so only package node can put one together. A program
// runs a full node by giving node.Start the settings of that role.
package fullnode

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/internal/storage/pool"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/p2p"
)

const (
	// claimPause spaces out claims while blocks arrive in a burst.
	claimPause = 50 * time.Millisecond

	// checkedBlocks is how many downloaded or offered blocks are encoded and validated at a time.
	checkedBlocks = 2
)

// Config is what a Node needs.
type Config struct {
	Host      *p2p.Host
	Anonymous *p2p.Anonymous
	Sync      *netsync.Syncer
	DB        *store.DB
	Index     *chain.Index
	Ledger    *ledger.Ledger
	Log       *zap.Logger

	// TopUp lets the node sample a withheld block itself.
	TopUp bool
}

// A Node is the full role of one running node. It is safe for concurrent use.
type Node struct {
	Config

	// Source answers peers' requests. A drill may wrap it before the host starts.
	Source Source

	// Served counts samples, and Rebuilt counts blocks decoded from symbols.
	Served, Rebuilt atomic.Int64

	trees      *treeCache
	pool       *pool.Pool
	partials   *partials
	refusals   refusals
	shown      atomic.Pointer[map[*chain.Entry]*recovery] // the scheduler's latest plan
	catchingUp atomic.Pointer[chain.Entry]                // the end of the chain whose blocks were last asked for in bulk
	stored     notify.Signal
	entered    notify.Signal // a transaction, into the mempool

	// For checking what peers send.
	blockTurns, txTurns *fair.Queue

	mu     sync.Mutex
	recent []*chain.Entry // chain ends to claim beside the tip, the newest first
}

// New registers the role's protocols on a host that is not yet started.
func New(cfg Config) (*Node, error) {
	symbols, err := pool.Open(cfg.DB, cfg.Index, poolBytes)
	if err != nil {
		return nil, err
	}
	n := &Node{
		Config: cfg, trees: newTreeCache(cfg.Index, cfg.Ledger), pool: symbols, partials: newPartials(cfg.Index, symbols), refusals: newRefusals(),
		blockTurns: fair.NewQueue(checkedBlocks), txTurns: fair.NewQueue(1),
	}
	if err := n.auditOldSideBlocks(); err != nil {
		return nil, err
	}
	n.Source = honestSource{n}
	n.Host.HandleBulk(p2p.Blocks, n.serveBlocks)
	n.Host.HandleBulk(netsync.BlockPieces, netsync.ServeRange(netsync.BlockPieces, n.serveBody))
	n.Host.Handle(netsync.OfferPieces, n.onOfferedPiece)
	n.Sync.Payloads = n.payload
	n.Host.HandleBulk(p2p.Outline, n.serveOutline)
	n.Host.Handle(p2p.Samples, n.serveSamples)
	n.Host.Handle(p2p.Symbols, n.serveSymbols)
	n.Host.Handle(p2p.Forward, n.onForwarded)
	n.Host.Handle(p2p.Offer, n.onOffered)
	n.Host.HandleBulk(p2p.Mempool, n.serveMempool)
	n.Host.HandleBulk(p2p.Txs, n.serveTxs)
	n.Host.Handle(p2p.Submit, n.onSubmitted)
	n.Host.Handle(p2p.Inclusion, n.serveInclusion)
	n.Host.OnPeer(n.downloadFrom)
	n.Host.OnPeer(n.pullTxsFrom)
	return n, errors.Join(n.Host.Join(p2p.SampleTopic, n.onGossipedSample), n.Host.Join(p2p.TxTopic, n.onTx))
}

// Run does the role's own work until ctx ends.
func (n *Node) Run(ctx context.Context) {
	var wg sync.WaitGroup
	wg.Go(func() { n.keepClaiming(ctx) })
	wg.Go(func() { n.reportMempool(ctx) })
	n.schedule(ctx)
	wg.Wait()
}

// Submit takes a block that was mined here, and announces it.
func (n *Node) Submit(header *chain.Header, txs []*wire.MsgTx) (*chain.Entry, error) {
	e, _, err := n.Index.Add(header)
	if err != nil {
		return nil, err
	}
	if err := n.accept(e, txs, "mined"); err != nil {
		return nil, err
	}
	n.Sync.Announce(header)
	return e, nil
}

// Advertise renews the node's claim, with e among the claimed blocks.
func (n *Node) Advertise(e *chain.Entry) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.recent = append([]*chain.Entry{e}, slices.DeleteFunc(n.recent, e.Contains)...)
	n.recent = n.recent[:min(len(n.recent), netsync.MaxClaimedTips)]
	n.stored.Fire()
}

func (n *Node) keepClaiming(ctx context.Context) {
	for {
		stored, tip := n.stored.Next(), n.Index.Tip()
		n.mu.Lock()
		tips := append([]*chain.Entry{tip}, slices.DeleteFunc(slices.Clone(n.recent), tip.Contains)...)
		n.mu.Unlock()
		if err := n.Sync.Claim(tips); err != nil {
			n.Log.Error("cannot claim blocks", zap.Error(err))
		}
		// A claim that is renewed now and then returns to books that had no room for it.
		if !notify.Wait(ctx, nil, claimPause) || !notify.Wait(ctx, stored, time.Minute) {
			return
		}
	}
}

// Status returns the verdict on a block.
func (n *Node) Status(e *chain.Entry) chain.Status {
	return n.Index.Verdicts.Status(e, n.stuck)
}

// Synced reports whether the node has heard from its peers, and has every block
// that it can get.
func (n *Node) Synced() bool {
	return n.Sync.Synced() && n.Obstacle() == nil && !slices.ContainsFunc(n.Sync.Wanted(1), func(e *chain.Entry) bool {
		return n.Status(e) == chain.Sampling
	})
}

// PooledBytes returns the size of the symbols that the node keeps of blocks that it lacks.
func (n *Node) PooledBytes() int { return n.pool.Bytes() }
