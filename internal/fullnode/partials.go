package fullnode

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/chain"
	"github.com/spar-node/spar/internal/notify"
)

const partialBytes = 192 << 20

// A partial is the part of a block's tree that has reached this node.
type partial struct {
	commitment *cmt.Commitment
	grown      notify.Signal

	mu      sync.Mutex
	decoder *cmt.Decoder
}

// add runs a call that gives the decoder symbols, and returns how many were new.
func (p *partial) add(give func(*cmt.Decoder) (int, error)) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	added, err := give(p.decoder)
	if added > 0 {
		p.grown.Fire()
	}
	return added, err
}

func (p *partial) addSample(q cmt.Query, s cmt.Sample) (int, error) {
	return p.add(func(d *cmt.Decoder) (int, error) { return d.AddSample(q, s) })
}

func (p *partial) decode() (*cmt.Tree, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.decoder.Decode()
}

// partials holds the trees being rebuilt, within a budget. The one that has gone
// longest without being used makes room.
type partials struct {
	index *chain.Index

	mu      sync.Mutex
	bytes   int
	trees   *simplelru.LRU[*chain.Entry, *partial]
	stalled map[*chain.Entry]bool // blocks whose recovery has run out of sources or time
}

func newPartials(index *chain.Index) *partials {
	ps := &partials{index: index, stalled: map[*chain.Entry]bool{}}
	ps.trees, _ = simplelru.NewLRU(math.MaxInt, func(e *chain.Entry, _ *partial) { ps.bytes -= chain.TreeSize(e.PayloadSize) })
	return ps
}

// settled reports whether there is nothing left to learn about a block.
func (ps *partials) settled(e *chain.Entry) bool {
	state := ps.index.State(e)
	return state.Available || state.Reason.Final()
}

// open returns a block's partial tree, and starts one if need be.
func (ps *partials) open(e *chain.Entry) (*partial, error) {
	commitment, err := ps.index.Commitment(e)
	if err != nil {
		return nil, err
	}
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if p, ok := ps.trees.Get(e); ok {
		return p, nil
	}
	for ps.bytes += chain.TreeSize(e.PayloadSize); ps.bytes > partialBytes && ps.trees.Len() > 0; {
		ps.trees.RemoveOldest()
	}
	p := &partial{commitment: commitment, decoder: commitment.NewDecoder()}
	ps.trees.Add(e, p)
	return p, nil
}

// sweep frees the trees of settled blocks.
func (ps *partials) sweep() {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for _, e := range ps.trees.Keys() {
		if ps.settled(e) {
			ps.trees.Remove(e)
		}
	}
}

func (ps *partials) symbols(e *chain.Entry, layer int, indices []int) [][]byte {
	ps.mu.Lock()
	p, ok := ps.trees.Peek(e)
	ps.mu.Unlock()
	if !ok {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	symbols := make([][]byte, len(indices))
	for i, index := range indices {
		symbols[i] = p.decoder.Symbol(layer, index) // a known symbol is never written again
	}
	return symbols
}

func (ps *partials) setStuck(e *chain.Entry, stuck bool) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if ps.stalled[e] = stuck; !stuck {
		delete(ps.stalled, e)
	}
}

func (ps *partials) stuck(e *chain.Entry) bool {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	return ps.stalled[e]
}
