package fullnode

import (
	"context"
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/storage/ledger"
)

const (
	treeCacheBytes = 160 << 20

	// recentBlocks are encoded in a queue of their own, so that requests for old
	// blocks cannot hold up the sampling of new ones.
	recentBlocks = 6
)

// A treeCache serves the tree of any stored block. Only blocks are stored, since a
// tree is eight times the size and quick to encode again.
type treeCache struct {
	index  *chain.Index
	ledger *ledger.Ledger

	// Each admits one encoding at a time. Requests for one block queue up, and all
	// but the first find the tree cached.
	recentTurn, oldTurn *fair.Queue

	mu    sync.Mutex
	bytes int
	trees *simplelru.LRU[*chain.Entry, *cmt.Tree]
}

func newTreeCache(index *chain.Index, l *ledger.Ledger) *treeCache {
	c := &treeCache{index: index, ledger: l, recentTurn: fair.NewQueue(1), oldTurn: fair.NewQueue(1)}
	c.trees, _ = simplelru.NewLRU(math.MaxInt, func(e *chain.Entry, _ *cmt.Tree) { c.bytes -= e.TreeSize() })
	return c
}

func (c *treeCache) cached(e *chain.Entry) *cmt.Tree {
	c.mu.Lock()
	defer c.mu.Unlock()
	tree, _ := c.trees.Get(e)
	return tree
}

func (c *treeCache) put(e *chain.Entry, tree *cmt.Tree) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.trees.Contains(e) {
		return
	}
	// Requests for old blocks must not push out the ones that everyone is sampling.
	tip := c.index.Tip()
	c.trees.Get(tip.Parent)
	c.trees.Get(tip)
	c.trees.Add(e, tree)
	for c.bytes += e.TreeSize(); c.bytes > treeCacheBytes; {
		c.trees.RemoveOldest()
	}
}

func (c *treeCache) get(ctx context.Context, e *chain.Entry) (*cmt.Tree, error) {
	if !c.index.State(e).Available || e.Parent == nil {
		return nil, ledger.ErrNotStored
	}
	if tree := c.cached(e); tree != nil {
		return tree, nil
	}
	turn := c.oldTurn
	if c.index.Tip().Height-e.Height < recentBlocks {
		turn = c.recentTurn
	}
	if err := turn.Enter(ctx); err != nil {
		return nil, err
	}
	defer turn.Leave()
	if tree := c.cached(e); tree != nil {
		return tree, nil
	}
	tree, err := c.ledger.Tree(e)
	if err == nil {
		c.put(e, tree)
	}
	return tree, err
}
