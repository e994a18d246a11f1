// Package rebuild gets a block's tree from symbols that nobody vouches for. A full node
// does that for a block that is withheld, and a light node for one that is disputed.
package rebuild

import (
	"errors"
	"slices"
	"sync"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/block/symbolmap"
)

// A Partial is the part of a block's tree that has reached this node. It is safe for
// concurrent use.
type Partial struct {
	Entry      *chain.Entry
	Commitment *cmt.Commitment

	mu       sync.Mutex
	decoder  *cmt.Decoder
	received [][]bool // as opposed to peeled
}

// NewPartial starts a block's tree.
func NewPartial(index *chain.Index, e *chain.Entry) (*Partial, error) {
	c, err := index.Commitment(e)
	if err != nil {
		return nil, err
	}
	p := &Partial{Entry: e, Commitment: c, decoder: c.NewDecoder()}
	for _, shape := range c.Layers() {
		p.received = append(p.received, make([]bool, shape.N))
	}
	return p, nil
}

func (p *Partial) lacking(layer int, indices []int) []int {
	return slices.DeleteFunc(slices.Clone(indices), func(i int) bool { return p.decoder.Symbol(layer, i) != nil })
}

// receive marks those of the lacking symbols that the decoder now holds, and returns them.
func (p *Partial) receive(layer int, lacking []int) (indices []int, symbols [][]byte) {
	for _, i := range lacking {
		if symbol := p.decoder.Symbol(layer, i); symbol != nil {
			p.received[layer][i], indices, symbols = true, append(indices, i), append(symbols, symbol)
		}
	}
	return indices, symbols
}

// AddSample returns the number of new symbols, which is 0 for a sample that does not verify.
func (p *Partial) AddSample(q cmt.Query, s cmt.Sample) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	lacking := make([][]int, len(p.received))
	for layer := range lacking {
		revealed, _ := p.Commitment.Reveals(q, layer)
		lacking[layer] = p.lacking(layer, revealed)
	}
	added, _ := p.decoder.AddSample(q, s)
	for layer := range lacking {
		p.receive(layer, lacking[layer])
	}
	return added
}

// AddSymbols returns those of the symbols that verify and are new.
func (p *Partial) AddSymbols(layer int, indices []int, symbols [][]byte) ([]int, [][]byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	lacking := p.lacking(layer, indices)
	p.decoder.AddSymbols(layer, indices, symbols)
	return p.receive(layer, lacking)
}

// An Outcome is how far decoding has come. One of its fields is set.
type Outcome struct {
	Tree     *cmt.Tree
	Miscoded *chain.Proof
	Stuck    *cmt.StuckError
}

// Decode peels from the top layer down, as far as the symbols allow.
func (p *Partial) Decode() (Outcome, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	tree, err := p.decoder.Decode()
	if miscoded, ok := errors.AsType[*cmt.IncorrectCodingError](err); ok {
		return Outcome{Miscoded: &chain.Proof{Block: p.Entry.Hash, Reason: chain.IncorrectCoding, Body: miscoded.Proof.Bytes()}}, nil
	}
	if stuck, ok := errors.AsType[*cmt.StuckError](err); ok {
		return Outcome{Stuck: stuck}, nil
	}
	return Outcome{Tree: tree}, err
}

// Symbols returns nil for each symbol that it lacks.
func (p *Partial) Symbols(layer int, indices []int) [][]byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	symbols := make([][]byte, len(indices))
	for i, index := range indices {
		symbols[i] = p.decoder.Symbol(layer, index) // a known symbol is never written again
	}
	return symbols
}

// Draw shows how each symbol was come by.
func (p *Partial) Draw() []symbolmap.Layer {
	p.mu.Lock()
	defer p.mu.Unlock()
	return symbolmap.Draw(p.Commitment.Layers(), func(layer, index int) byte {
		switch {
		case p.received[layer][index]:
			return symbolmap.Received
		case p.decoder.Symbol(layer, index) != nil:
			return symbolmap.Peeled
		}
		return symbolmap.Missing
	})
}
