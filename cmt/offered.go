package cmt

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/spar-node/spar/internal/base/parallel"
	"github.com/spar-node/spar/internal/coding/memory"
)

// smallLayer is the most bytes in a layer whose rounds of peeling are too short to share.
const smallLayer = 1 << 20

// repairOffered is a short cut through layers that came by AddLayer. It hopes that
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
	// A base that outweighs the other layers would keep one core busy long after them.
	if lowest == 0 && len(d.layers[0]) > smallLayer && c.params.SymbolSize > c.params.Batch*hashSize {
		lowest++
	}
	repaired, spoilt := make([]func() bool, d.current+1), make([]atomic.Bool, d.current+1)
	ends := []int{d.current + 1 - lowest}
	for layer := d.current; layer >= lowest; layer-- {
		repaired[layer] = sync.OnceValue(func() bool { return d.repair(layer) })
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
			!d.matches(layer, (task-ends[stage-1])*hashChunk) {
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
func (d *Decoder) matches(layer, first int) bool {
	var got [hashChunk]Hash
	want := d.commitment.hashesOf(d.layers, layer)[first:]
	count := min(hashChunk, len(want))
	d.commitment.hashSymbols(d.hasher(layer), got[:count], d.layers, layer, first)
	return sameHashes(got[:count], want[:count])
}

// admitOffered makes known the offered symbols of the current layer that match their hash.
func (d *Decoder) admitOffered() {
	layer := d.current
	known, offered := d.known[layer], d.offered[layer]
	if offered == nil {
		return
	}
	indices, count := memory.DirtyOf[int32](len(offered)+1), 0
	for index, is := range offered {
		indices[count] = int32(index)
		count += oneIf(is)
	}
	copy(known, offered) // a symbol that was known is marked there too
	d.offered[layer] = nil
	if d.admit(layer, indices[:count], func(int, int) {}) < count {
		copy(offered, known)
	}
}
