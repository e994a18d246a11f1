package cmt

import (
	"sync"

	"github.com/spar-node/spar/cmt/ldpc"
	"github.com/spar-node/spar/internal/multihash"
	"github.com/spar-node/spar/internal/parallel"
)

// This is the paper's hash-aware peeling decoder, Algorithm 1, with its steps
// regrouped: first the order of peeling is worked out, then all XORs are done, and then
// all hashes. The first symbol in that order whose hash is wrong was made from right
// ones, so its equation is the one that the algorithm would report.

// A peeler works out the order for one layer, from which symbols are known.
type peeler struct {
	matrix    *ldpc.Matrix
	equations []unknowns
	ready     []int32 // equations that have come down to one unknown symbol
	unchecked []int32 // equations that have none left, and did not yield one
	missing   int
}

// unknowns counts an equation's unknown symbols. If one is left, their XOR is its index.
type unknowns struct{ count, xor int32 }

func newPeeler(code *ldpc.Code, known []bool) *peeler {
	m := code.N() - code.K()
	p := &peeler{matrix: code.Matrix(), equations: make([]unknowns, m), ready: make([]int32, 0, m), unchecked: make([]int32, 0, m)}
	for index := range known {
		if known[index] {
			continue
		}
		p.missing++
		for _, e := range p.matrix.EquationsOf(index) {
			u := &p.equations[e]
			u.count, u.xor = u.count+1, u.xor^int32(index)
		}
	}
	for e, u := range p.equations {
		p.note(int32(e), u.count)
	}
	return p
}

func (p *peeler) note(e, unknown int32) {
	switch unknown {
	case 0:
		p.unchecked = append(p.unchecked, e)
	case 1:
		p.ready = append(p.ready, e)
	}
}

// learn takes note of a symbol that has become known.
func (p *peeler) learn(index int32) {
	p.missing--
	for _, e := range p.matrix.EquationsOf(int(index)) {
		u := &p.equations[e]
		u.count, u.xor = u.count-1, u.xor^index
		p.note(e, u.count)
	}
}

// plan returns the symbols that peeling can recover, in order and with the equation
// for each, and the equations that are then left to check.
func (p *peeler) plan() (solving, targets, checking []int32) {
	targets = make([]int32, 0, min(p.missing, 8*len(p.ready)))
	solving = p.ready[:0] // it never overtakes the reading of ready
	for i := 0; i < len(p.ready); i++ {
		e := p.ready[i]
		if u := &p.equations[e]; u.count == 1 {
			solving, targets = append(solving, e), append(targets, u.xor)
			u.count = -1 // it will hold by construction
			p.learn(u.xor)
		}
	}
	checking = p.unchecked
	p.ready, p.unchecked = nil, nil
	return solving, targets, checking
}

// peel recovers every symbol of the current layer that it can, and checks every
// equation whose symbols are all known. It returns an equation that cannot hold, or −1.
func (d *Decoder) peel() int {
	solving, targets, checking := d.peeler.plan()
	holding := d.peeler.matrix.Peel(d.layers[d.current], solving, targets, checking)
	var mu sync.Mutex
	right := len(targets)
	d.hash(targets, func(i int) {
		mu.Lock()
		defer mu.Unlock()
		right = min(right, i)
	})
	for _, index := range targets[:right] {
		d.known[d.current][index] = true
	}
	switch {
	case right < len(targets):
		return int(solving[right])
	case holding < len(checking):
		return int(checking[holding])
	}
	return -1
}

// verifyOffered makes known the offered symbols of the current layer that match.
func (d *Decoder) verifyOffered() {
	offered, known := d.offered[d.current], d.known[d.current]
	indices := make([]int32, 0, len(offered))
	for index := range offered {
		if offered[index] {
			indices, known[index] = append(indices, int32(index)), true
		}
	}
	d.offered[d.current] = nil
	d.hash(indices, func(i int) { known[indices[i]] = false })
}

// hash hashes symbols of the current layer, and calls wrong, on any core, with the
// position in indices of each that does not match.
func (d *Decoder) hash(indices []int32, wrong func(i int)) {
	c, layer := d.commitment, d.current
	hasher, committed := multihash.New(c.layers[layer].SymbolSize), c.hashesOf(d.layers, layer)
	parallel.For(len(indices), hashGrain, func(lo, hi int) {
		var hashes [hashChunk]Hash
		for ; lo < hi; lo += hashChunk {
			chunk := indices[lo:min(lo+hashChunk, hi)]
			hasher.Sum(hashes[:], d.layers[layer], chunk)
			for i, index := range chunk {
				if hashes[i] != committed[c.hashPosition(layer, int(index))] {
					wrong(lo + i)
				}
			}
		}
	})
}
