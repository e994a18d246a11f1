package ldpc

import (
	"slices"

	"github.com/spar-node/spar/internal/base/parallel"
	"github.com/spar-node/spar/internal/coding/memory"
)

// A graph finds a lifted code's edges in constant time, from tables a quarter the size
// of its matrix. Decoding reads them at random, so their size decides its speed.
//
// Every symbol and equation is a copy of one in the base code. An edge joins copies
// whose numbers differ in the bits of the lifts at which it crosses.
type graph struct {
	m, k          int32   // of the base
	data          int32   // the lifted code's K
	rows, columns edges   // of equations, and of symbols
	slots         []uint8 // for each edge of a base symbol, its position in the equation
}

// edges are those of all equations, or of all symbols.
type edges struct {
	start []int32 // where the edges of each base vertex begin

	// Copy c of an edge's far end has the number first + c·stride. Both end in a
	// group's worth of padding.
	first, stride []int32

	// Copies that differ only in the last lift share crossings, those of side&shared.
	crossings     []crossings
	count, shared int32
}

// group is how many edges are followed at a time. Only a code without lifts has a
// vertex with more.
const group = equationSize

// crossings has a bit for each lift of each edge of a vertex.
type crossings [group]uint16

// A vertex is one copy, or side, of a base symbol or of a base equation.
type vertex struct{ origin, side int32 }

func newEdges(base lists, lifts int, place func(origin int32) (first, stride int32)) edges {
	entries, size := max(1, 1<<lifts/2), len(base.items)+group
	e := edges{
		start: base.start, first: make([]int32, size), stride: make([]int32, size),
		crossings: memory.Make[crossings](base.len() * entries), count: int32(base.len()), shared: int32(entries - 1),
	}
	for i, origin := range base.items {
		e.first[i], e.stride[i] = place(origin)
	}
	return e
}

func (c *Code) newGraph() *graph {
	m := c.base.rows.len()
	g := &graph{m: int32(m), k: int32(c.baseK), data: int32(c.K())}
	g.rows = newEdges(c.base.rows, c.lifts, g.place)
	g.columns = newEdges(c.base.columns, c.lifts, func(e int32) (int32, int32) { return e, g.m })
	for symbol := range g.columns.count {
		for _, e := range c.base.EquationsOf(int(symbol)) {
			g.slots = append(g.slots, uint8(slices.Index(c.base.Equation(int(e)), symbol)))
		}
	}
	g.slots = append(g.slots, make([]uint8, group)...)
	if c.lifts == 0 {
		return g
	}
	for level := range c.lifts {
		g.rows.lift(level, c.seed.stream(purposeLift, level))
	}
	const symbolsAtOnce = 128
	parallel.Chunks(int(g.columns.count), symbolsAtOnce, func(lo, hi int) { g.mirror(c.base, int32(lo), int32(hi)) })
	return g
}

// spread has each bit of a byte as the first lift of an edge.
var spread = func() (table [256]crossings) {
	for bits := range table {
		for slot := range group {
			table[bits][slot] = uint16(bits >> slot & 1)
		}
	}
	return table
}()

// lift adds one lift to the crossings of the equations.
func (e *edges) lift(level int, bits stream) {
	rows := e.crossings[:e.count<<level]
	if level > 0 {
		copy(rows[len(rows)/2:], rows)
	}
	for i := range rows {
		row, x := &rows[i], &spread[bits.at(i)]
		for slot := range group {
			row[slot] |= x[slot] << (level & 15)
		}
	}
}

// mirror gives the copies of some base symbols the crossings that their equations have.
func (g *graph) mirror(base *Matrix, from, to int32) {
	columns, count, shared := g.columns.crossings, g.columns.count, g.columns.shared
	for side := range shared + 1 {
		rows := g.rows.crossings[side*g.m:][:g.m]
		for symbol := from; symbol < to; symbol++ {
			slots := g.slots[g.columns.start[symbol]:]
			for i, e := range base.EquationsOf(int(symbol)) {
				x := rows[e][slots[i]%group]
				columns[(side^int32(x))&shared*count+symbol][i%group] = x
			}
		}
	}
}

// place says how the copies of a base symbol are numbered.
func (g *graph) place(origin int32) (first, stride int32) {
	if origin < g.k {
		return origin, g.k
	}
	return g.data + origin - g.k, g.m
}

func divide(number, count int32) vertex {
	return vertex{int32(uint32(number) % uint32(count)), int32(uint32(number) / uint32(count))}
}

func (g *graph) equation(e int32) vertex { return divide(e, g.m) }

func (g *graph) symbol(index int32) vertex {
	parity := (g.data - 1 - index) >> 31 // all ones or none, since a branch would be a guess
	v := divide(index-g.data&parity, g.k+(g.m-g.k)&parity)
	return vertex{v.origin + g.k&parity, v.side}
}

func (e *edges) of(v vertex) *crossings { return &e.crossings[v.side&e.shared*e.count+v.origin] }

// end returns the far end of one edge of a vertex.
func (e *edges) end(v vertex, edge int32) int32 {
	i := e.start[v.origin] + edge
	return e.first[i] + (v.side^int32(e.of(v)[uint32(edge)%group]))*e.stride[i]
}

// appendEnds appends the far ends of all edges of a vertex with the given crossings.
// It is unrolled since decoding spends much of its time here.
func (e *edges) appendEnds(ends []int32, v vertex, x *crossings) []int32 {
	for from, to := int(e.start[v.origin]), int(e.start[v.origin+1]); from < to; from += group {
		first, stride := (*[group]int32)(e.first[from:from+group]), (*[group]int32)(e.stride[from:from+group])
		end := func(i int) int32 { return first[i] + (v.side^int32(x[i]))*stride[i] }
		ends = append(ends, end(0), end(1), end(2), end(3), end(4), end(5), end(6), end(7))[:len(ends)+min(group, to-from)]
	}
	return ends
}
