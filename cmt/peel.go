package cmt

import (
	"bytes"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/spar-node/spar/cmt/ldpc"
	"github.com/spar-node/spar/internal/base/parallel"
	"github.com/spar-node/spar/internal/coding/multihash"
)

// advance decodes layer after layer, until it is stuck or has a proof.
func (d *Decoder) advance() error {
	if d.peeler == nil {
		d.repairOffered()
	}
	c := d.commitment
	for d.proof == nil && d.current >= 0 {
		// The peeler reports a broken equation only once, so nothing may fail after it has.
		if d.code == nil {
			var err error
			if d.code, err = c.params.code(c.layers[d.current].N); err != nil {
				return err
			}
			d.allocate(d.current)
			if d.admitOffered(); d.peeler == nil {
				d.peeler = d.code.NewPeeler(d.known[d.current])
			}
		}
		if broken := d.peel(); broken >= 0 {
			d.proof = d.proveIncorrectCoding(broken)
			break
		}
		if d.peeler.Missing() > 0 {
			break
		}
		d.current, d.code, d.peeler = d.current-1, nil, nil
	}
	return nil
}

// admit checks symbols that have just been marked known, once fetch has put a run of them in
// place. It takes back the marks of the wrong ones, and returns the number of the others.
func (d *Decoder) admit(layer int, indices []int32, fetch func(lo, hi int)) int {
	shape := d.commitment.layers[layer]
	run := hashRun(shape.SymbolSize)
	var anyWrong atomic.Bool
	var hopeful *ldpc.Peeler
	parallel.Each(1+(len(indices)+run-1)/run, func(task int) {
		if task > 0 {
			lo, hi := (task-1)*run, min(task*run, len(indices))
			fetch(lo, hi)
			d.compare(layer, indices[lo:hi], func(i int) {
				indices[lo+i] = ^indices[lo+i]
				anyWrong.Store(true)
			})
			return
		}
		// Starting anew is less work than telling the peeler of so many, and can be done meanwhile.
		if layer == d.current && d.offered[layer] == nil && len(indices) > shape.N/2 {
			if code, err := d.commitment.params.code(shape.N); err == nil { // or else Decode meets the error
				hopeful = code.NewPeeler(d.known[layer])
			}
		}
	})
	if hopeful != nil && !anyWrong.Load() {
		d.peeler = hopeful
		return len(indices)
	}
	right := 0
	for _, index := range indices {
		if index < 0 {
			d.known[layer][^index] = false
			continue
		}
		d.noteKnown(layer, int(index))
		right++
	}
	return right
}

// noteKnown passes on that a symbol has become known.
func (d *Decoder) noteKnown(layer, index int) {
	if d.offered[layer] != nil {
		d.offered[layer][index] = true
	}
	if layer == d.current && d.peeler != nil {
		d.peeler.Learn(index)
	}
}

// peel decodes the current layer as far as it can. It returns an equation that cannot
// hold, or −1.
//
// This is the paper's hash-aware peeling decoder, Algorithm 1, except that peeling does not
// wait for the hashes. The first symbol in its order whose hash is wrong was made from right
// ones, so its equation is the one that the algorithm would report.
func (d *Decoder) peel() int {
	layer := d.current
	var mu sync.Mutex
	right := len(d.known[layer])
	recovered, equations := d.peeler.PeelAndVisit(d.layers[layer], func(first int, indices []int32) {
		d.compare(layer, indices, func(i int) {
			mu.Lock()
			defer mu.Unlock()
			right = min(right, first+i)
		})
	})
	known := d.known[layer]
	for _, index := range recovered[:min(right, len(recovered))] {
		known[index] = true
	}
	if right < len(recovered) {
		return int(equations[right])
	}
	return d.peeler.Check(d.layers[layer])
}

func (d *Decoder) hasher(layer int) *multihash.Hasher {
	if layer == 0 {
		return d.baseHasher
	}
	return d.upperHasher
}

// compare hashes a chunk of a layer's symbols, and calls wrong with the position in
// indices of each that does not match.
func (d *Decoder) compare(layer int, indices []int32, wrong func(i int)) {
	c := d.commitment
	// Fetching these first lets their cache misses overlap.
	var want, got [hashChunk]Hash
	var positions [hashChunk]int32
	c.hashPositions(layer, indices, positions[:])
	committed := c.hashesOf(d.layers, layer)
	for i, position := range positions[:len(indices)] {
		want[i] = committed[position]
	}
	d.hasher(layer).Sum(got[:], d.layers[layer], indices)
	if sameHashes(got[:len(indices)], want[:len(indices)]) {
		return
	}
	for i := range indices {
		if got[i] != want[i] {
			wrong(i)
		}
	}
}

func sameHashes(a, b []Hash) bool {
	flat := func(hashes []Hash) []byte {
		return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(hashes))), len(hashes)*hashSize)
	}
	return bytes.Equal(flat(a), flat(b))
}
