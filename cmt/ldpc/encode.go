package ldpc

import (
	"sync"

	"github.com/spar-node/spar/cmt/internal/xor"
	"github.com/spar-node/spar/internal/parallel"
)

const (
	// stripeUnit is the width in which symbols are divided among cores. It is two
	// cache lines, which CPUs fetch as a pair.
	stripeUnit = 128

	// Layers of up to so many symbols gain nothing from a second core.
	serialEncode = 256
	serialSolve  = 1 << 16

	// checkChunk is how many equations a core checks at a time.
	checkChunk = 512

	// privateBytes bounds the buffer in which a core solves its own stripe. In the layer
	// itself, each core's prefetcher would take the other's cache lines away.
	privateBytes = 8 << 20
)

func symbolSize(layer []byte, n int) int {
	if len(layer)%n != 0 {
		panic("ldpc: the layer does not hold a whole number of bytes per symbol")
	}
	return len(layer) / n
}

// inStripes calls work for stripes that together cover a layer of n symbols. There is
// only one if n is at most serial.
func inStripes(layer []byte, n, serial int, work func(xor.Stripe)) {
	size := symbolSize(layer, n)
	units, grain := (size+stripeUnit-1)/stripeUnit, 1
	if n <= serial {
		grain = units
	}
	if size > 0 {
		parallel.For(units, grain, func(lo, hi int) {
			work(xor.Stripe{Buf: layer[lo*stripeUnit:], Stride: size, Width: min(hi*stripeUnit, size) - lo*stripeUnit})
		})
	}
}

// Encode fills in the parity symbols of layer, which holds N symbols of equal
// size, the first K being the data. It panics if the length is no multiple of N.
func (c *Code) Encode(layer []byte) {
	n, k := c.N(), c.K()
	m := n - k
	if m == 0 {
		return
	}
	x := c.expanded()
	data := xor.Lists{From: x.matrix.rows.start, To: x.dataEnd, Items: x.matrix.rows.items}
	var mu sync.Mutex
	var solved []*workspace
	inStripes(layer, n, serialEncode, func(symbols xor.Stripe) {
		w := newWorkspace(c.solver, symbols.From(k), m)
		if w.capacity < m {
			xor.Each(xor.Set, w.parity, symbols, data, k)
			w.solve(x.crossings, w.parity, m)
			w.release()
			return
		}
		xor.Each(xor.Set, w.private, symbols, data, k)
		w.solve(x.crossings, w.private, 0)
		mu.Lock()
		defer mu.Unlock()
		solved = append(solved, w)
	})
	// Each core gathers all stripes of its own symbols, so that none writes beside another.
	parallel.For(m, serialEncode, func(lo, hi int) {
		for _, w := range solved {
			xor.Pairwise(xor.Set, w.parity.From(lo), w.private.From(lo), hi-lo)
		}
	})
	for _, w := range solved {
		w.release()
	}
}

// A workspace is what one core needs to solve its stripe.
type workspace struct {
	solver                   *solver
	buffer                   []byte
	capacity                 int // of private, in symbols
	parity, private, scratch xor.Stripe
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

func newWorkspace(s *solver, parity xor.Stripe, m int) *workspace {
	w, width := workspaces.Get().(*workspace), parity.Width
	for m*width > privateBytes && m > s.m {
		m /= 2
	}
	if size := (m + s.slots) * width; len(w.buffer) < size {
		w.buffer = make([]byte, size)
	}
	w.solver, w.capacity, w.parity = s, m, parity
	w.private, w.scratch = xor.Whole(w.buffer[:m*width], width), xor.Whole(w.buffer[m*width:][:s.slots*width], width)
	return w
}

func (w *workspace) release() {
	*w = workspace{buffer: w.buffer}
	workspaces.Put(w)
}

// solve replaces s, what the data adds to each equation, by the parity symbols.
//
// Let M be the parity columns before the last lift and B its crossing edges. The
// copies' equations are M·x0 ⊕ B·u = s0 and M·x1 ⊕ B·u = s1, with u = x0 ⊕ x1.
// Their sum gives u, and the first then gives x0: two solves of half the size.
//
// shared is how many symbols s has if it lies in the layer, and 0 if it is private.
func (w *workspace) solve(crossings []lists, s xor.Stripe, shared int) {
	if shared == w.capacity {
		xor.Pairwise(xor.Set, w.private, s, shared)
		w.solve(crossings, w.private, 0)
		xor.Pairwise(xor.Set, s, w.private, shared)
		return
	}
	if len(crossings) == 0 {
		w.solver.solve(s, w.scratch)
		return
	}
	below, b := crossings[:len(crossings)-1], &crossings[len(crossings)-1]
	m := b.len()
	s0, s1 := s, s.From(m)
	xor.Pairwise(xor.Add, s1, s0, m)
	w.solve(below, s1, shared/2)
	xor.Each(xor.Add, s0, s1, b.view(), m)
	w.solve(below, s0, shared/2)
	xor.Pairwise(xor.Add, s1, s0, m)
}
