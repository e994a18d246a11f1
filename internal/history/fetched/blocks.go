package fetched

import (
	"context"
	"fmt"
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/history"
)

const (
	// cachedBytes bounds the blocks that the node has in memory, as they came.
	cachedBytes = 16 << 20

	// fetches is how many blocks are fetched at a time. Checking one takes eight times its size.
	fetches      = 2
	smallFetches = 8
)

type rawBlock struct {
	header  *chain.Header
	payload []byte
}

func (b rawBlock) size() int { return len(b.payload) + 2*chain.MaxCoinbaseSize }

// A blockCache spares a wallet's later scans the blocks that its earlier ones have fetched.
type blockCache struct {
	turns, smallTurns *fair.Queue

	mu     sync.Mutex
	bytes  int
	blocks *simplelru.LRU[*chain.Entry, rawBlock]
}

func newBlockCache() *blockCache {
	c := &blockCache{turns: fair.NewQueue(fetches), smallTurns: fair.NewQueue(smallFetches)}
	c.blocks, _ = simplelru.NewLRU(math.MaxInt, func(_ *chain.Entry, b rawBlock) { c.bytes -= b.size() }) // fails only for a size below 1
	return c
}

func (c *blockCache) get(e *chain.Entry) (rawBlock, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.blocks.Get(e)
}

func (c *blockCache) put(e *chain.Entry, b rawBlock) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.blocks.Remove(e)
	c.blocks.Add(e, b)
	for c.bytes += b.size(); c.bytes > cachedBytes; {
		c.blocks.RemoveOldest()
	}
}

// Block implements history.Source.
func (s *Source) Block(ctx context.Context, e *chain.Entry) (*history.Block, error) {
	block, err := s.block(ctx, e)
	if err != nil {
		return nil, fmt.Errorf("block %v: %w", e.Hash, err)
	}
	return block, nil
}

func (s *Source) block(ctx context.Context, e *chain.Entry) (*history.Block, error) {
	if e.Parent == nil {
		return history.NewBlock(e, s.cfg.Index.Bitcoin().GenesisBlock.Transactions[0], nil)
	}
	raw, cached := s.blocks.get(e)
	if !cached {
		turns := s.blocks.turns
		if e.PayloadSize <= history.SmallBlock {
			turns = s.blocks.smallTurns
		}
		if err := turns.Do(ctx, func() (err error) {
			raw.header, raw.payload, err = s.cfg.Light.Fetch(ctx, e)
			return err
		}); err != nil {
			return nil, err
		}
		s.blocks.put(e, raw)
	}
	records, err := payload.Records(raw.header.Layout(), raw.payload)
	if err != nil {
		return nil, err
	}
	return history.NewBlock(e, raw.header.Block(nil).Transactions[0], records)
}
