package cmt

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"unsafe"
)

var (
	// ErrInvalid is wrapped when a query, sample or proof does not check out.
	ErrInvalid = errors.New("cmt: invalid")

	// ErrMissing is wrapped when a Decoder lacks symbols for what was asked.
	ErrMissing = errors.New("cmt: symbols are missing")
)

// A Commitment is what a light client knows of a tree: its shape and its roots.
// It is safe for concurrent use.
type Commitment struct {
	params Params
	size   int
	layers []Layer
	roots  []Hash

	batchData int // q·r, the data symbols whose hashes share a batch
}

// NewCommitment returns the commitment to size bytes with the given roots.
func NewCommitment(p Params, size int, roots []Hash) (*Commitment, error) {
	layers, err := p.Layers(size)
	if err != nil {
		return nil, err
	}
	if len(roots) != p.Roots {
		return nil, fmt.Errorf("cmt: %d roots, but the parameters call for %d", len(roots), p.Roots)
	}
	return &Commitment{p, size, layers, slices.Clone(roots), p.dataAmong(p.Batch)}, nil
}

// Size returns the number of data bytes, without padding.
func (c *Commitment) Size() int { return c.size }

// Roots returns the hashes of the top layer's symbols.
func (c *Commitment) Roots() []Hash { return slices.Clone(c.roots) }

// Layers returns the tree's layers, from the base up.
func (c *Commitment) Layers() []Layer { return slices.Clone(c.layers) }

func (c *Commitment) top() int { return len(c.layers) - 1 }

func (c *Commitment) has(layer, index int) bool {
	return layer >= 0 && layer <= c.top() && index >= 0 && index < c.layers[layer].N
}

func (c *Commitment) checkIndex(layer, index int) error {
	if !c.has(layer, index) {
		return fmt.Errorf("%w position: the tree has no symbol %d in layer %d", ErrInvalid, index, layer)
	}
	return nil
}

// Batching is interleaved: data symbol j of a layer holds the hashes of the
// j-th q·r data symbols below it, and then of the j-th q(1−r) parity symbols.

// parent returns the data symbol of the next layer that holds a symbol's hash,
// and the hash's slot there.
func (c *Commitment) parent(layer, index int) (parent, slot int) {
	parity := index - c.layers[layer].K
	if parity < 0 {
		return index / c.batchData, index % c.batchData
	}
	batchParity := c.params.Batch - c.batchData
	return parity / batchParity, c.batchData + parity%batchParity
}

// child is the inverse of parent: the symbol of layer whose hash is in that slot.
func (c *Commitment) child(layer, parent, slot int) int {
	if slot < c.batchData {
		return parent*c.batchData + slot
	}
	return c.layers[layer].K + parent*(c.params.Batch-c.batchData) + slot - c.batchData
}

// hashesOf returns the hashes of a layer's symbols, where the tree keeps them: in the
// roots, or in the data symbols of the next layer.
func (c *Commitment) hashesOf(layers [][]byte, layer int) []Hash {
	if layer == c.top() {
		return c.roots
	}
	return unsafe.Slice((*Hash)(layers[layer+1]), c.layers[layer].N)
}

// hashPositions says where hashesOf has the hashes of some symbols. It is parent without a
// branch, which would be a guess for symbols in the order of peeling.
func (c *Commitment) hashPositions(layer int, indices, positions []int32) {
	if layer == c.top() {
		copy(positions, indices)
		return
	}
	data, batch, k := uint32(c.batchData), uint32(c.params.Batch), uint32(c.layers[layer].K)
	first, slot, count := [2]uint32{0, k}, [2]uint32{0, data}, [2]uint32{data, batch - data}
	for i, index := range indices {
		kind := oneIf(uint32(index) >= k) & 1
		nth := uint32(index) - first[kind]
		positions[i] = int32(nth/count[kind]*batch + slot[kind] + nth%count[kind])
	}
}

// inHashOrder fills indices with the symbols whose hashes hashesOf has from first on.
func (c *Commitment) inHashOrder(layer, first int, indices []int32) {
	batch := c.params.Batch
	at := func(position int) int32 {
		if layer == c.top() {
			return int32(position)
		}
		return int32(c.child(layer, position/batch, position%batch))
	}
	for slot := range min(batch, len(indices)) {
		index := at(first + slot)
		step := at(first+slot+batch) - index // each slot's symbols are evenly spaced
		for i := slot; i < len(indices); i, index = i+batch, index+step {
			indices[i] = index
		}
	}
}

// A symbolSource returns a symbol of a tree, or nil if it is not at hand.
type symbolSource func(layer, index int) []byte

// committedHash returns the hash that the tree commits a symbol to, if the
// symbol's parent is at hand.
func (c *Commitment) committedHash(symbol symbolSource, layer, index int) (Hash, bool) {
	if layer == c.top() {
		return c.roots[index], true
	}
	parent, slot := c.parent(layer, index)
	batch := symbol(layer+1, parent)
	if batch == nil {
		return Hash{}, false
	}
	return Hash(batch[slot*hashSize:]), true
}

func noSymbols(int, int) []byte { return nil }

// hashOf hashes value, unless it is the verified symbol that is held for that position.
// Samples share most of their upper symbols.
func (c *Commitment) hashOf(held symbolSource, layer, index int, value []byte) Hash {
	if bytes.Equal(held(layer, index), value) {
		if hash, ok := c.committedHash(held, layer, index); ok {
			return hash
		}
	}
	return sha256.Sum256(value)
}
