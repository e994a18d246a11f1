package cmt

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/spar-node/spar/internal/base/parallel"
	"github.com/spar-node/spar/internal/coding/multihash"
)

// repairOffered is the quick way through layers that came by AddLayer. It hopes that
// every offered symbol is right. Layers then do not wait for each other, so each core
// repairs whole layers, and whichever is free hashes. It moves past the layers, from
// the current one down, in which every symbol matches and every equation holds.
//
// It writes to no symbol that is offered or known, so a vain hope costs only time.
func (d *Decoder) repairOffered() {
	c, lowest := d.commitment, d.current+1
	for lowest > 0 && d.offered[lowest-1] != nil {
		lowest--
	}
	repaired, spoilt := make([]func() bool, d.current+1), make([]atomic.Bool, d.current+1)
	hashers, ends := make([]*multihash.Hasher, d.current+1), []int{d.current + 1 - lowest}
	for layer := d.current; layer >= lowest; layer-- {
		repaired[layer] = sync.OnceValue(func() bool { return d.repair(layer) })
		hashers[layer] = multihash.New(c.layers[layer].SymbolSize)
		ends = append(ends, ends[len(ends)-1]+(c.layers[layer].N+hashChunk-1)/hashChunk)
	}
	// The repairs come first, from the largest. The hashing follows from the top down,
	// and so is the least likely to wait.
	parallel.Each(ends[len(ends)-1], func(task int) {
		stage, _ := slices.BinarySearch(ends, task+1)
		if stage == 0 {
			repaired[lowest+task]()
			return
		}
		layer := d.current + 1 - stage
		if spoilt[layer].Load() || !repaired[layer]() || layer < d.current && !repaired[layer+1]() ||
			!d.matches(hashers[layer], layer, (task-ends[stage-1])*hashChunk) {
			spoilt[layer].Store(true)
		}
	})
	for ; d.current >= lowest && !spoilt[d.current].Load(); d.current-- {
		d.known[d.current], d.offered[d.current] = slices.Repeat([]bool{true}, c.layers[d.current].N), nil
	}
}

// repair reports whether the offered symbols make a whole codeword of a layer.
func (d *Decoder) repair(layer int) bool {
	code, err := d.commitment.params.code(d.commitment.layers[layer].N)
	if err != nil {
		return false // Decode meets the error again
	}
	peeler := code.NewPeeler(d.offered[layer])
	peeler.Peel(d.layers[layer])
	return peeler.Missing() == 0 && peeler.Check(d.layers[layer]) < 0
}

// matches reports whether a chunk of a layer's hashes, from first on, is as committed.
func (d *Decoder) matches(hasher *multihash.Hasher, layer, first int) bool {
	var got [hashChunk]Hash
	want := d.commitment.hashesOf(d.layers, layer)[first:]
	count := min(hashChunk, len(want))
	d.commitment.hashSymbols(hasher, got[:count], d.layers, layer, first)
	flat := func(hashes []Hash) []byte { return unsafe.Slice(&hashes[0][0], count*hashSize) }
	return bytes.Equal(flat(got[:]), flat(want))
}

// verifyOffered makes known the offered symbols of the current layer that match their hash.
func (d *Decoder) verifyOffered() {
	layer := d.current
	known, offered := d.known[layer], d.offered[layer]
	hasher := multihash.New(d.commitment.layers[layer].SymbolSize)
	parallel.Chunks(len(offered), hashChunk, func(lo, hi int) {
		indices := make([]int32, 0, hashChunk)
		for index := lo; index < hi; index++ {
			if offered[index] {
				known[index], indices = true, append(indices, int32(index))
			}
		}
		d.compare(hasher, layer, indices, func(i int) { known[indices[i]], offered[indices[i]] = false, false })
	})
	d.offered[layer] = nil
}
