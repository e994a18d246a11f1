package cmt

import (
	"github.com/spar-node/spar/internal/base/parallel"
	"github.com/spar-node/spar/internal/coding/multihash"
)

// peel decodes the current layer as far as it can. It returns an equation that cannot
// hold, or −1.
//
// This is the paper's hash-aware peeling decoder, Algorithm 1, with its steps
// regrouped: first the order of peeling is worked out, then all XORs are done, and then
// all hashes. The first symbol in that order whose hash is wrong was made from right
// ones, so its equation is the one that the algorithm would report.
func (d *Decoder) peel() int {
	layer := d.current
	recovered, equations := d.peeler.Peel(d.layers[layer])
	hasher := multihash.New(d.commitment.layers[layer].SymbolSize)
	right := parallel.First(len(recovered), hashChunk, func(lo, hi int) int {
		first := hi
		d.compare(hasher, layer, recovered[lo:hi], func(i int) { first = min(first, lo+i) })
		return first
	})
	for _, index := range recovered[:right] {
		d.known[layer][index] = true
	}
	if right < len(recovered) {
		return int(equations[right])
	}
	return d.peeler.Check(d.layers[layer])
}

// compare hashes a chunk of a layer's symbols, and calls wrong with the position in
// indices of each that does not match.
func (d *Decoder) compare(hasher *multihash.Hasher, layer int, indices []int32, wrong func(i int)) {
	c := d.commitment
	// Fetching these first lets their cache misses overlap.
	var want, got [hashChunk]Hash
	committed := c.hashesOf(d.layers, layer)
	for i, index := range indices {
		want[i] = committed[c.hashPosition(layer, int(index))]
	}
	hasher.Sum(got[:], d.layers[layer], indices)
	for i := range indices {
		if got[i] != want[i] {
			wrong(i)
		}
	}
}
