package cmt

import (
	"github.com/spar-node/spar/internal/multihash"
	"github.com/spar-node/spar/internal/parallel"
)

// hashChunk is how many symbols a core hashes at a time.
const hashChunk = 256

// A Tree is a whole Coded Merkle Tree. It is safe for concurrent use. The
// slices that it returns are its own memory, and must not be changed.
type Tree struct {
	commitment *Commitment
	layers     [][]byte
}

// Build codes a copy of data into a tree.
func Build(p Params, data []byte) (*Tree, error) {
	return build(p, data, -1, 0)
}

// BuildMiscoded builds what an attacker would: a tree over data whose hashes all
// match, but in which the given symbol breaks its parity equations. It exists
// to test the handling of incorrect-coding proofs.
func BuildMiscoded(p Params, data []byte, layer, index int) (*Tree, error) {
	tree, err := build(p, data, layer, index)
	if err != nil {
		return nil, err
	}
	if err := tree.commitment.checkIndex(layer, index); err != nil {
		return nil, err
	}
	return tree, nil
}

func build(p Params, data []byte, badLayer, badIndex int) (*Tree, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	c, err := NewCommitment(p, len(data), make([]Hash, p.Roots))
	if err != nil {
		return nil, err
	}
	t := &Tree{c, make([][]byte, len(c.layers))}
	// The base is half of the memory, so a second core clears the rest meanwhile.
	parallel.For(min(2, len(c.layers)), 1, func(lo, hi int) {
		if lo == 0 {
			t.layers[0] = newLayer(c.layers[0])
			copy(t.layers[0], data)
		}
		for layer := 1; hi == 2 && layer < len(c.layers); layer++ {
			t.layers[layer] = newLayer(c.layers[layer])
		}
	})
	for layer, shape := range c.layers {
		code, err := p.code(shape.N)
		if err != nil {
			return nil, err
		}
		// Flipping on both sides of Encode leaves a data symbol true and its
		// parity false, or a parity symbol false.
		miscode := layer == badLayer && c.has(layer, badIndex)
		if miscode {
			t.Symbol(layer, badIndex)[0] ^= 1
		}
		code.Encode(t.layers[layer])
		if miscode {
			t.Symbol(layer, badIndex)[0] ^= 1
		}
		t.hashLayer(layer)
	}
	return t, nil
}

func newLayer(shape Layer) []byte {
	layer := make([]byte, shape.N*shape.SymbolSize)
	preferHugePages(layer)
	return layer
}

// hashLayer writes a layer's hashes into the next layer, or into the roots.
func (t *Tree) hashLayer(layer int) {
	c := t.commitment
	hasher, hashes := multihash.New(c.layers[layer].SymbolSize), c.hashesOf(t.layers, layer)
	// Fixed shares give a core the symbols that it has just written, and still caches.
	parallel.For(len(hashes), hashChunk, func(lo, hi int) {
		var indices [hashChunk]int32
		for ; lo < hi; lo += hashChunk {
			chunk := indices[:min(hashChunk, hi-lo)]
			c.inHashOrder(layer, lo, chunk)
			hasher.Sum(hashes[lo:], t.layers[layer], chunk)
		}
	})
}

// Commitment returns the tree's commitment.
func (t *Tree) Commitment() *Commitment { return t.commitment }

// Data returns the data, without padding.
func (t *Tree) Data() []byte { return t.layers[0][:t.commitment.size:t.commitment.size] }

// Layer returns all symbols of a layer, one after another.
func (t *Tree) Layer(layer int) []byte { return t.layers[layer] }

// Symbol returns a symbol, or nil if the tree has none at that position.
func (t *Tree) Symbol(layer, index int) []byte {
	if !t.commitment.has(layer, index) {
		return nil
	}
	size := t.commitment.layers[layer].SymbolSize
	return t.layers[layer][index*size:][:size:size]
}

// MerkleProof proves that a symbol of any layer is in the tree.
func (t *Tree) MerkleProof(layer, index int) (MerkleProof, error) {
	return t.commitment.merkleProof(t.Symbol, layer, index)
}

// Sample answers a query.
func (t *Tree) Sample(q Query) (Sample, error) { return t.commitment.sample(t.Symbol, q) }
