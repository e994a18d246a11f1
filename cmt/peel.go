package cmt

import (
	"slices"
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

// A plan lists the symbols that peeling can recover, in order and with the equation
// for each, and the equations that are then left to check.
type plan struct{ targets, solving, checking []int32 }

func (p *peeler) plan() plan {
	targets := make([]int32, 0, min(p.missing, 8*len(p.ready)))
	solving := p.ready[:0] // it never overtakes the reading of ready
	for i := 0; i < len(p.ready); i++ {
		e := p.ready[i]
		if u := &p.equations[e]; u.count == 1 {
			solving, targets = append(solving, e), append(targets, u.xor)
			u.count = -1 // it will hold by construction
			p.learn(u.xor)
		}
	}
	checking := p.unchecked
	p.ready, p.unchecked = nil, nil
	return plan{targets, solving, checking}
}

// peel computes every symbol of the current layer that it can. They are not yet verified.
func (d *Decoder) peel(code *ldpc.Code) plan {
	d.allocate(d.current)
	known, offered := d.known[d.current], d.offered[d.current]
	solve := func(from []bool) plan {
		if d.peeler == nil {
			d.peeler = newPeeler(code, from)
		}
		p := d.peeler.plan()
		d.peeler.matrix.Solve(d.layers[d.current], p.solving, p.targets)
		return p
	}
	if offered == nil {
		return solve(known)
	}
	d.offered[d.current] = nil
	unverified := make([]int32, 0, len(offered))
	for index := range offered {
		if offered[index] && !known[index] {
			unverified = append(unverified, int32(index))
		}
		known[index] = known[index] || offered[index]
	}
	copy(offered, known)

	// Planning is serial, so it starts in the hope that every offered symbol is right,
	// while other cores find out. It writes to none of them, so a wrong one costs only time.
	var hopeful plan
	var planning sync.WaitGroup
	planning.Go(func() { hopeful = solve(offered) })
	d.hash(unverified, func(i int) { known[unverified[i]] = false })
	if planning.Wait(); slices.Equal(known, offered) {
		return hopeful
	}
	d.peeler = nil
	return solve(known)
}

// verify makes known the symbols that peel computed, up to the first whose hash is
// wrong, and checks the plan's other equations. It returns one that cannot hold, or −1.
func (d *Decoder) verify(p plan) int {
	var mu sync.Mutex
	right := len(p.targets)
	d.hash(p.targets, func(i int) {
		mu.Lock()
		defer mu.Unlock()
		right = min(right, i)
	})
	for _, index := range p.targets[:right] {
		d.known[d.current][index] = true
	}
	if right < len(p.targets) {
		return int(p.solving[right])
	}
	if holding := d.peeler.matrix.Check(d.layers[d.current], p.checking); holding < len(p.checking) {
		return int(p.checking[holding])
	}
	return -1
}

// hash hashes symbols of the current layer, and calls wrong, on any core, with the
// position in indices of each that does not match.
func (d *Decoder) hash(indices []int32, wrong func(i int)) {
	c, layer := d.commitment, d.current
	hasher, committed := multihash.New(c.layers[layer].SymbolSize), c.hashesOf(d.layers, layer)
	parallel.Chunks(len(indices), hashChunk, func(lo, hi int) {
		// Fetching these first lets their cache misses overlap.
		var want, got [hashChunk]Hash
		for i, index := range indices[lo:hi] {
			want[i] = committed[c.hashPosition(layer, int(index))]
		}
		hasher.Sum(got[:], d.layers[layer], indices[lo:hi])
		for i := range hi - lo {
			if got[i] != want[i] {
				wrong(lo + i)
			}
		}
	})
}
