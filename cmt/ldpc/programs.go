package ldpc

import (
	"slices"

	"github.com/spar-node/spar/cmt/internal/xor"
	"github.com/spar-node/spar/internal/base/parallel"
	"github.com/spar-node/spar/internal/coding/memory"
)

// programs are the sparse steps of encoding, in the terms of [encoder.solve]. Each step
// has a program for every copy of the base code.
type programs struct {
	data      []xor.Program   // sets s, in the place of the parity symbols
	crossings [][]xor.Program // by lift: adds B·u to s0
}

func (c *Code) newPrograms() *programs {
	g, p := c.graph(), &programs{crossings: make([][]xor.Program, c.lifts)}
	parallel.Each(1+c.lifts, func(task int) { // the longest first
		if task == 0 {
			p.data = g.compile(1<<c.lifts, g.data, func(terms []int32, e vertex) []int32 {
				data, _ := split(c.base.Equation(int(e.origin)), c.baseK)
				return g.rows.appendEnds(terms, e, g.rows.of(e))[:len(data)]
			})
			return
		}
		level := c.lifts - task
		sides := int32(1) << level
		p.crossings[level] = g.compile(sides, 0, func(terms []int32, e vertex) []int32 {
			x, count := g.rows.of(e), 0
			terms = slices.Grow(terms, group)[:group]
			for slot, origin := range c.base.Equation(int(e.origin)) {
				side := (e.side ^ int32(x[slot])) & (2*sides - 1)
				terms[count] = side*g.m + origin - g.k
				count += oneIf(side >= sides) & oneIf(origin >= g.k)
			}
			return terms[:count]
		})
	})
	return p
}

// compile makes a program for each of so many copies of the base code. Equation e gives
// the sum for symbol first+e. The sums are sorted by length, as a CPU that cannot predict
// where a sum ends loses more time on that than on the sum.
func (g *graph) compile(sides, first int32, appendTerms func(terms []int32, e vertex) []int32) (programs []xor.Program) {
	var byLength [equationSize + 1]xor.Program
	var terms, free []int32
	for side := range sides {
		words := 0
		for origin := range g.m {
			terms = appendTerms(terms[:0], vertex{origin, side})
			alike := &byLength[min(len(terms), equationSize)]
			*alike, words = alike.Sum(first+side*g.m+origin, terms...), words+len(terms)+1
		}
		if len(free) < words {
			free = memory.DirtyOf[int32](words * int(sides-side)) // the others are about as long
		}
		program := free[:0:words]
		for length, alike := range byLength {
			program, byLength[length] = append(program, alike...), alike[:0]
		}
		programs, free = append(programs, program), free[words:]
	}
	return programs
}
