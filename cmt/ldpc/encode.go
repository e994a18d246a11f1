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

	// serialSymbols is the size of a layer that is done before a second core would start.
	serialSymbols = 256
)

// inStripes calls work for stripes that together cover a layer of n symbols.
func inStripes(layer []byte, n int, work func(xor.Stripe)) {
	if len(layer)%n != 0 {
		panic("ldpc: the layer does not hold a whole number of bytes per symbol")
	}
	size := len(layer) / n
	units, grain := (size+stripeUnit-1)/stripeUnit, 1
	if n <= serialSymbols {
		grain = units
	}
	if size > 0 {
		parallel.For(units, grain, func(lo, hi int) {
			work(xor.Stripe{Buf: layer[lo*stripeUnit:], Stride: size, Width: min(hi*stripeUnit, size) - lo*stripeUnit})
		})
	}
}

var scratchPool = sync.Pool{New: func() any { return new([]byte) }}

// Encode fills in the parity symbols of layer, which holds N symbols of equal
// size, the first K being the data. It panics if the length is no multiple of N.
func (c *Code) Encode(layer []byte) {
	n, k := c.N(), c.K()
	if n == k {
		return
	}
	x := c.expanded()
	inStripes(layer, n, func(symbols xor.Stripe) {
		buffer := scratchPool.Get().(*[]byte)
		defer scratchPool.Put(buffer)
		if size := c.solver.slots * symbols.Width; len(*buffer) < size {
			*buffer = make([]byte, size)
		}
		parity, rows := symbols.From(k), &x.matrix.rows
		xor.Each(xor.Set, parity, symbols, xor.Lists{From: rows.start, To: x.dataEnd, Items: rows.items}, k)
		c.solve(x.crossings, parity, xor.Whole((*buffer)[:c.solver.slots*symbols.Width], symbols.Width))
	})
}

// solve replaces s, what the data adds to each equation, by the parity symbols.
//
// Let M be the parity columns before the last lift and B its crossing edges. The
// copies' equations are M·x0 ⊕ B·u = s0 and M·x1 ⊕ B·u = s1, with u = x0 ⊕ x1.
// Their sum gives u, and the first then gives x0: two solves of half the size.
func (c *Code) solve(crossings []lists, s, scratch xor.Stripe) {
	if len(crossings) == 0 {
		c.solver.solve(s, scratch)
		return
	}
	below, b := crossings[:len(crossings)-1], &crossings[len(crossings)-1]
	m := b.len()
	s0, s1 := s, s.From(m)
	xor.Pairwise(xor.Add, s1, s0, m)
	c.solve(below, s1, scratch)
	xor.Each(xor.Add, s0, s1, b.view(), m)
	c.solve(below, s0, scratch)
	xor.Pairwise(xor.Add, s1, s0, m)
}
