package fullnode

import (
	"math"
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/symbolmap"
)

const partialBytes = 128 << 20

// A partial is the part of a block's tree that has reached this node.
type partial struct {
	commitment *cmt.Commitment
	grown      notify.Signal

	mu       sync.Mutex
	decoder  *cmt.Decoder
	received [][]bool // as opposed to peeled
}

func newPartial(commitment *cmt.Commitment) *partial {
	p := &partial{commitment: commitment, decoder: commitment.NewDecoder()}
	for _, shape := range commitment.Layers() {
		p.received = append(p.received, make([]bool, shape.N))
	}
	return p
}

// add runs a call that offers the decoder the listed symbols of each layer, and returns
// how many were new.
func (p *partial) add(offered func(layer int) []int, give func() int) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	lacking := make([][]int, len(p.received))
	for layer := range lacking {
		lacking[layer] = slices.DeleteFunc(slices.Clone(offered(layer)), func(i int) bool { return p.decoder.Symbol(layer, i) != nil })
	}
	added := give()
	for layer := range lacking {
		for _, i := range lacking[layer] {
			p.received[layer][i] = p.decoder.Symbol(layer, i) != nil
		}
	}
	if added > 0 {
		p.grown.Fire()
	}
	return added
}

// addSample returns 0 for a sample that does not verify.
func (p *partial) addSample(q cmt.Query, s cmt.Sample) int {
	return p.add(func(layer int) []int {
		revealed, _ := p.commitment.Reveals(q, layer)
		return revealed
	}, func() int {
		added, _ := p.decoder.AddSample(q, s)
		return added
	})
}

func (p *partial) addSymbols(layer int, indices []int, symbols [][]byte) int {
	return p.add(func(l int) []int { return map[int][]int{layer: indices}[l] },
		func() int { return p.decoder.AddSymbols(layer, indices, symbols) })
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

	mu       sync.Mutex
	bytes    int
	trees    *simplelru.LRU[*chain.Entry, *partial]
	pictures *simplelru.LRU[*chain.Entry, []symbolmap.Layer] // of settled blocks
	stalled  map[*chain.Entry]bool                           // blocks whose recovery has run out of sources or time
}

func newPartials(index *chain.Index) *partials {
	ps := &partials{index: index, stalled: map[*chain.Entry]bool{}}
	ps.trees, _ = simplelru.NewLRU(math.MaxInt, func(e *chain.Entry, _ *partial) { ps.bytes -= chain.TreeSize(e.PayloadSize) })
	ps.pictures, _ = simplelru.NewLRU[*chain.Entry, []symbolmap.Layer](keptPictures, nil)
	return ps
}

// settled reports whether there is nothing left to learn about a block.
func (ps *partials) settled(e *chain.Entry) bool {
	state := ps.index.State(e)
	return state.Available || state.Reason.Final() || ps.index.Lookup(e.Hash) != e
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
	p := newPartial(commitment)
	ps.trees.Add(e, p)
	return p, nil
}

// sweep frees the trees of settled blocks.
func (ps *partials) sweep() {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for _, e := range ps.trees.Keys() {
		if p, _ := ps.trees.Peek(e); ps.settled(e) {
			// A block that arrived whole after all is drawn as one.
			if _, err := p.decode(); err == nil || ps.index.State(e).Fault != nil {
				ps.pictures.Add(e, p.draw())
			}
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
