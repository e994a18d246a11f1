package ldpc

import (
	"encoding/binary"
	"slices"
	"sync"

	"github.com/spar-node/spar/cmt/internal/xor"
	"github.com/spar-node/spar/internal/base/parallel"
	"github.com/spar-node/spar/internal/coding/memory"
)

// A Peeler recovers the unknown symbols of one layer: an equation with one unknown
// symbol yields it, which may free others. It can go on as more symbols arrive.
//
// A Peeler is not safe for concurrent use.
type Peeler struct {
	graph     *graph
	equations []unknowns
	known     []bool
	missing   int

	// Room for follow.
	vertices  [batch]vertex
	crossings [batch]crossings
	ends      []int32
	slots     []uint8
}

// unknowns sums an equation's unknown symbols: their count in the low byte, and their
// slots in the high byte. If one is left, that names it.
type unknowns uint16

// settled marks an equation that has yielded a symbol or has been checked.
const settled unknowns = maxEquation + 1

func unknown(slot uint8) unknowns { return unknowns(slot)<<8 | 1 }

// Which equation comes free next is random. So the loops below avoid branches, and take
// so many at a time in short passes, whose cache misses overlap.
const batch = 256

// oneIf compiles to no branch.
func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

// NewPeeler starts from the symbols marked known. It panics unless there are N marks.
func (c *Code) NewPeeler(known []bool) *Peeler {
	if len(known) != c.N() {
		panic("ldpc: there is not one mark for each symbol")
	}
	counts := memory.Make[unknowns](c.N() - c.K())
	p := &Peeler{graph: c.graph(), equations: counts, known: slices.Clone(known)}
	var lacking [batch]int32
	for lo := 0; lo < len(known); lo += batch {
		count := 0
		for i, is := range known[lo:min(lo+batch, len(known))] {
			lacking[count] = int32(lo + i)
			count += oneIf(!is)
		}
		equations, slots := p.follow(lacking[:count])
		for i, e := range equations {
			counts[e] += unknown(slots[i])
		}
		p.missing += count
	}
	return p
}

// follow returns the equations of a batch of symbols, and the symbol's slot in each.
// They are valid until the next call.
func (p *Peeler) follow(symbols []int32) (equations []int32, slots []uint8) {
	g, columns := p.graph, &p.graph.columns
	for i, index := range symbols {
		p.vertices[i] = g.symbol(index)
	}
	for i, v := range p.vertices[:len(symbols)] {
		p.crossings[i] = *columns.of(v)
	}
	equations, slots = p.ends[:0], p.slots[:0]
	for i, v := range p.vertices[:len(symbols)] {
		equations = columns.appendEnds(equations, v, &p.crossings[i])
		for from := columns.start[v.origin]; len(slots) < len(equations); from += group {
			slots = binary.NativeEndian.AppendUint64(slots, binary.NativeEndian.Uint64(g.slots[from:]))
		}
		slots = slots[:len(equations)]
	}
	p.ends, p.slots = equations, slots
	return equations, slots
}

// Learn takes note of a symbol that the caller has put into the layer.
func (p *Peeler) Learn(symbol int) {
	if p.known[symbol] {
		return
	}
	p.known[symbol] = true
	p.missing--
	equations, slots := p.follow([]int32{int32(symbol)})
	for i, e := range equations {
		p.equations[e] -= unknown(slots[i])
	}
}

// Missing returns how many symbols are unknown. After Peel they are a stopping set.
func (p *Peeler) Missing() int { return p.missing }

// Peel writes every symbol that it can recover into layer. It returns them in the order
// of their recovery, with the equation that gave each.
func (p *Peeler) Peel(layer []byte) (symbols, equations []int32) {
	symbols, equations = p.plan()
	for lo := 0; lo < len(symbols); lo += sumsAtOnce {
		// The symbol is among the terms, and so cancels its own old value.
		p.sum(xor.Add, layer, equations[lo:min(lo+sumsAtOnce, len(symbols))], symbols[lo:])
	}
	return symbols, equations
}

// plan works out the order of peeling.
func (p *Peeler) plan() (symbols, equations []int32) {
	g, counts, known := p.graph, p.equations, p.known
	// An equation comes down to one unknown only once. Those that then yield a symbol
	// move to the front of the queue.
	queue, symbols := make([]int32, len(counts)+1), make([]int32, p.missing+1)
	tail, solved := 0, 0
	for e, u := range counts {
		queue[tail] = int32(e)
		tail += oneIf(uint8(u) == 1)
	}
	var offers [batch]int32
	for head := 0; head < tail; {
		waiting, ready, first := queue[head:min(head+batch, tail)], 0, solved
		head += len(waiting)
		for _, e := range waiting {
			waiting[ready] = e
			ready += oneIf(uint8(counts[e]) == 1)
		}
		for i, e := range waiting[:ready] {
			offers[i] = g.rows.end(g.equation(e), int32(counts[e]>>8))
		}
		for i, index := range offers[:ready] { // two equations may offer the same symbol
			queue[solved], symbols[solved] = waiting[i], index
			solved += oneIf(!known[index])
			known[index] = true
		}
		touched, slots := p.follow(symbols[first:solved])
		tail += discount(counts, touched, slots, queue[tail:])
		for _, e := range queue[first:solved] {
			counts[e] = settled
		}
	}
	p.missing -= solved
	return symbols[:solved], queue[:solved]
}

// discount takes an unknown from each of the equations. It lists those that have one
// left in ready, and returns their number. Inlined, its loop would run out of registers.
//
//go:noinline
func discount(counts []unknowns, equations []int32, slots []uint8, ready []int32) (count int) {
	slots = slots[:len(equations)]
	for i, e := range equations {
		u := counts[e] - unknown(slots[i])
		counts[e], ready[count] = u, e
		count += oneIf(uint8(u) == 1)
	}
	return count
}

// Check evaluates the equations whose symbols are all known, except those that have
// yielded one or were evaluated before. It returns the first that does not hold, or −1.
func (p *Peeler) Check(layer []byte) int {
	broken := parallel.First(len(p.equations), sumsAtOnce, func(lo, hi int) int {
		var complete [sumsAtOnce]int32
		count := 0
		for i, u := range p.equations[lo:hi] {
			complete[count] = int32(lo + i)
			count += oneIf(u == 0)
		}
		for _, e := range complete[:count] {
			p.equations[e] = settled
		}
		if e := p.sum(xor.Check, layer, complete[:count], complete[:count]); e >= 0 {
			return e
		}
		return hi
	})
	if broken == len(p.equations) {
		return -1
	}
	return broken
}

// sumsAtOnce is how many equations become one program.
const sumsAtOnce = 512

// sum runs a program that has the symbols of each equation as the terms of a target.
func (p *Peeler) sum(mode xor.Mode, layer []byte, equations, targets []int32) int {
	g := p.graph
	var vertices [sumsAtOnce]vertex
	var crossed [sumsAtOnce]crossings
	for i, e := range equations {
		vertices[i] = g.equation(e)
		crossed[i] = *g.rows.of(vertices[i])
	}
	buffer := programBuffers.Get().(*xor.Program)
	defer programBuffers.Put(buffer)
	program := (*buffer)[:0]
	for i := range equations {
		program = append(g.rows.appendEnds(program, vertices[i], &crossed[i]), ^targets[i])
	}
	*buffer = program
	return xor.Run(mode, whole(layer, len(p.known)), program, len(p.known))
}

var programBuffers = sync.Pool{New: func() any { return new(xor.Program) }}
