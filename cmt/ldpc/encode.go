package ldpc

import (
	"github.com/spar-node/spar/cmt/internal/xor"
	"github.com/spar-node/spar/internal/parallel"
)

// cacheLine is the unit in which symbols are cut into stripes, so that no two
// cores write to one line.
const cacheLine = 64

// Encode fills in the parity symbols of layer, which holds N symbols of equal
// size, the first K being the data. It panics if the length is no multiple of N.
func (c *Code) Encode(layer []byte) {
	n, k := c.N(), c.K()
	if len(layer)%n != 0 {
		panic("ldpc: the layer does not hold a whole number of bytes per symbol")
	}
	size := len(layer) / n
	if n == k || size == 0 {
		return
	}
	x := c.expanded()
	lines := (size + cacheLine - 1) / cacheLine
	grain := 1
	if c.lifts == 0 {
		grain = lines // a base code is done before a second core would start
	}
	parallel.For(lines, grain, func(lo, hi int) {
		width := min(hi*cacheLine, size) - lo*cacheLine
		symbols := xor.Stripe{Buf: layer[lo*cacheLine:], Stride: size, Width: width}
		parity := symbols.From(k)
		for e := range n - k {
			data, _ := split(x.matrix.Equation(e), k)
			symbols.Sum(parity.At(e), data)
		}
		c.solve(x.crossings, parity, c.solver.newScratch(width))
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
	for e := range m {
		xor.Into(s1.At(e), s0.At(e))
	}
	c.solve(below, s1, scratch)
	for e := range m {
		s1.Add(s0.At(e), b.at(e))
	}
	c.solve(below, s0, scratch)
	for e := range m {
		xor.Into(s1.At(e), s0.At(e))
	}
}
