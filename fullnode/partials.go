package fullnode

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/symbolmap"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/storage/pool"
)

const (
	partialBytes = 128 << 20

	// replayBatch is how many pieces are read from the pool at a time.
	replayBatch = 16
)

// A partial is a decoder over what the pool has of one block. One worker uses it at a time.
type partial struct {
	*rebuild.Partial
	pool   *pool.Pool
	cursor pool.Cursor
	inUse  bool // guarded by the lock of the partials
}

// decode takes in what has reached the pool since the last call, and decodes.
func (p *partial) decode() (rebuild.Outcome, error) {
	for decoded := -1; ; {
		pieces, next, err := p.pool.Read(p.Entry, p.cursor, replayBatch)
		if err != nil {
			return rebuild.Outcome{}, err
		}
		if len(pieces) == 0 {
			return p.Decode()
		}
		for _, piece := range pieces {
			if piece.Sample != nil {
				p.AddSample(piece.Query, piece.Sample)
				continue
			}
			// Bare symbols are checked against the layer above them.
			layer, indices := piece.Places()
			if layer != decoded {
				outcome, err := p.Decode()
				if outcome.Stuck == nil {
					return outcome, err
				}
				decoded = outcome.Stuck.Layer
			}
			p.AddSymbols(layer, indices, piece.Symbols)
		}
		p.cursor = next
	}
}

// partials caches decoders, within a budget. One that makes room loses nothing: its
// symbols are in the pool.
type partials struct {
	index *chain.Index
	pool  *pool.Pool

	mu       sync.Mutex
	bytes    int
	trees    *simplelru.LRU[*chain.Entry, *partial]
	pictures *simplelru.LRU[*chain.Entry, []symbolmap.Layer] // of settled blocks
}

func newPartials(index *chain.Index, pool *pool.Pool) *partials {
	ps := &partials{index: index, pool: pool}
	ps.trees, _ = simplelru.NewLRU(math.MaxInt, func(e *chain.Entry, _ *partial) { ps.bytes -= e.TreeSize() })
	ps.pictures, _ = simplelru.NewLRU[*chain.Entry, []symbolmap.Layer](keptPictures, nil)
	return ps
}

// settled reports whether there is nothing left to learn about a block.
func (ps *partials) settled(e *chain.Entry) bool {
	state := ps.index.State(e)
	return state.Available || state.Reason.Final() || ps.index.Lookup(e.Hash) != e
}

// open returns a block's decoder until release. The caller keeps those in use within
// partialBytes.
func (ps *partials) open(e *chain.Entry) (*partial, error) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p, ok := ps.trees.Get(e)
	if !ok {
		size := e.TreeSize()
		for _, old := range ps.trees.Values() {
			if ps.bytes+size > partialBytes && !old.inUse {
				ps.trees.Remove(old.Entry)
			}
		}
		decoder, err := rebuild.NewPartial(ps.index, e)
		if err != nil {
			return nil, err
		}
		p = &partial{Partial: decoder, pool: ps.pool}
		ps.trees.Add(e, p)
		ps.bytes += size
	}
	p.inUse = true
	return p, nil
}

func (ps *partials) release(p *partial) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p.inUse = false
}

// sweep frees the decoders and symbols of settled blocks.
func (ps *partials) sweep() error {
	ps.mu.Lock()
	for _, p := range ps.trees.Values() {
		if e := p.Entry; !p.inUse && ps.settled(e) {
			// A block that arrived whole after all is drawn as one.
			if outcome, _ := p.Decode(); outcome.Tree != nil || ps.index.State(e).Fault != nil {
				ps.pictures.Add(e, p.Draw())
			}
			ps.trees.Remove(e)
		}
	}
	ps.mu.Unlock()
	return ps.pool.Sweep(ps.settled)
}

func (ps *partials) symbols(e *chain.Entry, layer int, indices []int) [][]byte {
	ps.mu.Lock()
	p, ok := ps.trees.Peek(e)
	ps.mu.Unlock()
	if !ok {
		return nil
	}
	return p.Symbols(layer, indices)
}
