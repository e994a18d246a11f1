package cmt

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/spar-node/spar/internal/base/codec"
)

// An Opening proves any number of base symbols at once. Paths that meet are given
// only once, so a run of symbols costs less than twice its size and one path.
type Opening []byte

// Open proves the base symbols at the given indices.
func (t *Tree) Open(indices []int) (Opening, error) {
	c := t.commitment
	indices = slices.Compact(slices.Sorted(slices.Values(indices)))
	b := codec.AppendSet([]byte{proofVersion}, indices)
	known := make(map[int]Hash, len(indices))
	for _, index := range indices {
		if err := c.checkIndex(0, index); err != nil {
			return nil, err
		}
		b, known[index] = append(b, t.Symbol(0, index)...), Hash{}
	}
	c.climbAll(known, func(layer, index int) Hash {
		hash, _ := c.committedHash(t.Symbol, layer, index)
		b = append(b, hash[:]...)
		return hash
	})
	return b, nil
}

// VerifyOpening returns the base symbols that o proves, by index. They refer to o.
func (c *Commitment) VerifyOpening(o Opening) (map[int][]byte, error) {
	r := codec.NewReader("opening", o)
	r.Version(proofVersion)
	symbols, known := make(map[int][]byte), make(map[int]Hash)
	for _, index := range r.Set(min(c.layers[0].N, len(o)/c.params.SymbolSize)) {
		if err := c.checkIndex(0, index); err != nil {
			return nil, err
		}
		symbols[index] = r.Take(c.params.SymbolSize)
		known[index] = sha256.Sum256(symbols[index])
	}
	top := c.climbAll(known, func(int, int) Hash { return r.Hash() })
	if err := r.Finish(); err != nil {
		return nil, fmt.Errorf("%w opening: %w", ErrInvalid, err)
	}
	for index, hash := range top {
		if hash != c.roots[index] {
			return nil, fmt.Errorf("%w opening: it does not lead to root %d", ErrInvalid, index)
		}
	}
	return symbols, nil
}

// climbAll carries hashes of base symbols up to the top layer. It asks for every
// other hash that it needs, layer by layer and in ascending order of batch and slot.
func (c *Commitment) climbAll(known map[int]Hash, sibling func(layer, index int) Hash) map[int]Hash {
	batch := make([]byte, c.params.Batch*hashSize)
	for layer := range c.top() {
		var parents []int
		for index := range known {
			parent, _ := c.parent(layer, index)
			parents = append(parents, parent)
		}
		slices.Sort(parents)
		above := make(map[int]Hash)
		for _, parent := range slices.Compact(parents) {
			for slot := range c.params.Batch {
				index := c.child(layer, parent, slot)
				hash, ok := known[index]
				if !ok {
					hash = sibling(layer, index)
				}
				copy(batch[slot*hashSize:], hash[:])
			}
			above[parent] = sha256.Sum256(batch)
		}
		known = above
	}
	return known
}
