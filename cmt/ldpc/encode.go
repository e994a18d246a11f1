package ldpc

import (
	"runtime"

	"github.com/spar-node/spar/cmt/internal/xor"
	"github.com/spar-node/spar/internal/base/parallel"
	"github.com/spar-node/spar/internal/coding/memory"
)

// Cores share the encoding of a layer in two ways. Passes over more than the caches hold
// are divided by symbols. Smaller problems are chains of dependent sums, so each core
// takes one stripe of their bytes after another, and solves it in a buffer of its own.
const (
	// stripeWidth is two cache lines, which CPUs fetch as a pair. Wider stripes leave the
	// nearer caches sooner, and narrower ones spend more on finding their symbols.
	stripeWidth = 128

	// Layers of up to serialBytes gain nothing from a second core.
	serialBytes = 64 << 10

	// cachedBytes is the most that all cores' stripes hold at a time.
	cachedBytes = 16 << 20
)

func fitsInStripes(n, width int) bool {
	return n*min(width, runtime.GOMAXPROCS(0)*stripeWidth) <= cachedBytes
}

// whole returns the n symbols of a layer.
func whole(layer []byte, n int) xor.Stripe {
	if len(layer)%n != 0 {
		panic("ldpc: the layer does not hold a whole number of bytes per symbol")
	}
	return xor.Whole(layer, len(layer)/n)
}

// Encode fills in the parity symbols of layer, which holds N symbols of equal
// size, the first K being the data. It panics if the length is no multiple of N.
// An empty layer only has the code's tables built.
func (c *Code) Encode(layer []byte) {
	n, k := c.N(), c.K()
	symbols, x, e := whole(layer, n), c.programs(), encoder{solver: c.solver}
	if n == k || len(layer) == 0 {
		return
	}
	encode := func(e encoder, s xor.Stripe) {
		e.fill(s.From(k), len(x.data), func(block int) { xor.Run(xor.Set, s, x.data[block], k) })
		e.solve(x.crossings, s.From(k))
	}
	if !fitsInStripes(n, symbols.Width) {
		encode(e, symbols)
	} else {
		e.inStripes(symbols, n, k, k, encode)
	}
}

// An encoder works on whole symbols with all cores or, if it has scratch space, on one
// core's stripe. It counts in blocks: as many symbols as the base code has equations.
type encoder struct {
	solver  *solver
	scratch *xor.Stripe
}

// solve replaces s, what the data adds to each equation, by the parity symbols.
//
// Let M be the parity columns before the last lift and B its crossing edges. The
// copies' equations are M·x0 ⊕ B·u = s0 and M·x1 ⊕ B·u = s1, with u = x0 ⊕ x1.
// Their sum gives u, and the first then gives x0: two solves of half the size.
//
// s comes from fill, which has already added s0 to s1.
func (e encoder) solve(crossings [][]xor.Program, s xor.Stripe) {
	m, lifts := e.solver.m<<len(crossings), len(crossings)
	switch {
	case e.scratch == nil && (lifts == 0 || fitsInStripes(m, s.Width)):
		e.inStripes(s, m, m, 0, func(e encoder, private xor.Stripe) { e.solve(crossings, private) })
	case lifts == 0:
		e.solver.solve(s, *e.scratch)
	default:
		below, b := crossings[:lifts-1], crossings[lifts-1]
		e.solve(below, s.From(m/2))
		e.fill(s, len(b), func(block int) { xor.Run(xor.Add, s, b[block], m) })
		e.solve(below, s)
		e.each(len(b), func(block int) { e.add(s, len(b)+block, block) })
	}
}

// fill has the blocks of s computed. It adds the first half of s to the second, the
// first half of that to its second, and so on, each block while it is still in the cache.
func (e encoder) fill(s xor.Stripe, blocks int, compute func(block int)) {
	for first, left := 0, blocks; left > 0; first, left = first+left/2, left/2 {
		e.each(max(left/2, 1), func(i int) {
			compute(first + i)
			for half := blocks / 2; half >= left; half /= 2 {
				e.add(s, first+i, first+i-half)
			}
		})
	}
}

func (e encoder) add(s xor.Stripe, dst, src int) {
	m := e.solver.m
	xor.AddAll(s.From(dst*m), s.From(src*m), m)
}

func (e encoder) each(n int, work func(i int)) {
	if e.scratch == nil {
		parallel.Each(n, work)
		return
	}
	for i := range n {
		work(i)
	}
}

// inStripes makes room for each stripe of n symbols. It copies the symbols
// before in from s, does the work, and copies the symbols from out on back to s.
func (e encoder) inStripes(s xor.Stripe, n, in, out int, work func(e encoder, private xor.Stripe)) {
	step := stripeWidth
	if n*s.Width <= serialBytes {
		step = s.Width
	}
	parallel.Chunks(s.Width, step, func(lo, hi int) {
		width := hi - lo
		buffer := memory.Borrow((n + e.solver.slots) * width)
		defer memory.Return(buffer)
		shared, private := xor.Stripe{Buf: s.Buf[lo:], Stride: s.Stride, Width: width}, xor.Whole(buffer, width)
		scratch := private.From(n)
		xor.Copy(private, shared, in)
		work(encoder{e.solver, &scratch}, private)
		xor.CopyOut(shared.From(out), private.From(out), n-out)
	})
}
