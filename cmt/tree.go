package cmt

import (
	"crypto/sha256"

	"github.com/spar-node/spar/internal/base/parallel"
	"github.com/spar-node/spar/internal/coding/memory"
	"github.com/spar-node/spar/internal/coding/multihash"
)

// A core hashes so many symbols at a time, and copies so many bytes.
const (
	hashChunk = 256
	copyChunk = 1 << 17
)

// hashRun is how many symbols a core fetches and then hashes, while they are in its cache.
func hashRun(symbolSize int) int {
	const runBytes, lanes = 128 << 10, 16
	return min(max(runBytes/symbolSize/lanes, 1)*lanes, hashChunk)
}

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
	t := &Tree{c, newLayers(c.layers)}
	base := t.layers[0][:c.layers[0].K*c.layers[0].SymbolSize]
	parallel.Chunks(len(base), copyChunk, func(lo, hi int) {
		clear(base[lo+copy(base[lo:hi], data[min(lo, len(data)):]) : hi])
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

// newLayers allocates a tree, without clearing it.
func newLayers(shapes []Layer) (layers [][]byte) {
	size := 0
	for _, shape := range shapes {
		size += shape.N * shape.SymbolSize
	}
	buf := memory.Dirty(size)
	memory.Populate(buf)
	for _, shape := range shapes {
		size = shape.N * shape.SymbolSize
		layers, buf = append(layers, buf[:size:size]), buf[size:]
	}
	return layers
}

// hashLayer writes a layer's hashes into the next layer, or into the roots.
func (t *Tree) hashLayer(layer int) {
	c := t.commitment
	shape := c.layers[layer]
	hasher, hashes := multihash.New(shape.SymbolSize), c.hashesOf(t.layers, layer)
	// The padding, up to half of the base's data, is one symbol over and over.
	padding, zero := shape.K, Hash{}
	if used := (c.size + shape.SymbolSize - 1) / shape.SymbolSize; layer == 0 && used < shape.K {
		padding, zero = used, sha256.Sum256(t.Symbol(0, used))
	}
	parallel.Chunks(len(hashes), hashChunk, func(lo, hi int) {
		if padding == shape.K {
			c.hashSymbols(hasher, hashes[lo:hi], t.layers, layer, lo)
			return
		}
		var indices, slots [hashChunk]int32
		var sums [hashChunk]Hash
		c.inHashOrder(layer, lo, indices[:hi-lo])
		count := 0
		for slot, index := range indices[:hi-lo] {
			hashes[lo+slot], indices[count], slots[count] = zero, index, int32(slot)
			count += oneIf(int(index) < padding) | oneIf(int(index) >= shape.K)
		}
		hasher.Sum(sums[:], t.layers[layer], indices[:count])
		for i, slot := range slots[:count] {
			hashes[lo+int(slot)] = sums[i]
		}
	})
}

// hashSymbols computes at most a chunk of the hashes that hashesOf has from first on.
func (c *Commitment) hashSymbols(hasher *multihash.Hasher, hashes []Hash, layers [][]byte, layer, first int) {
	var indices [hashChunk]int32
	c.inHashOrder(layer, first, indices[:len(hashes)])
	hasher.Sum(hashes, layers[layer], indices[:len(hashes)])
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
