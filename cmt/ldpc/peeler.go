package ldpc

import (
	"encoding/binary"
	"slices"

	"github.com/spar-node/spar/internal/coding/memory"
)

// A Peeler recovers the unknown symbols of one layer: an equation with one unknown
// symbol yields it, which may free others. It can go on as more symbols arrive, and
// each call then costs in proportion to the symbols that it takes in or recovers.
//
// A Peeler is not safe for concurrent use.
type Peeler struct {
	graph     *graph
	equations []unknowns
	known     []bool
	missing   int
	learned   []int32 // known, but still counted in their equations

	// Each equation joins the queue once, when it has at most one unknown left. Those from
	// head to tail are waiting. Those that have yielded nothing move to the front, up to
	// complete, until they are checked.
	queue                []int32
	complete, head, tail int

	// The first solved of these are the recovered symbols, and the equations that gave them.
	symbols, sources []int32
	solved           int

	// Room for follow.
	vertices  [batch]vertex
	crossings [batch]crossings
	ends      []int32
	slots     []uint8
}

// unknowns sums an equation's unknown symbols: their count in the low byte, and their
// slots in the high byte. If one is left, that names it.
type unknowns uint16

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
	p := &Peeler{graph: c.graph(), equations: counts, known: slices.Clone(known), queue: memory.DirtyOf[int32](len(counts) + 1)}
	missing := 0
	for _, is := range known {
		missing += oneIf(!is)
	}
	p.missing, p.symbols, p.sources = missing, memory.DirtyOf[int32](missing+1), memory.DirtyOf[int32](missing+1)

	// Only the edges of the fewer symbols are followed: the unknown are added to nothing, or
	// the known taken from all.
	if missing <= len(known)/2 {
		p.count(false, 1)
	} else {
		for e := range c.base.rows.len() {
			for slot := range c.base.Equation(e) {
				counts[e] += unknown(uint8(slot))
			}
		}
		for copied := c.base.rows.len(); copied < len(counts); copied *= 2 {
			copy(counts[copied:], counts[:copied])
		}
		if missing < len(known) {
			p.count(true, ^unknowns(0))
		}
	}
	queue, tail := p.queue, 0
	for e, u := range counts {
		queue[tail] = int32(e)
		tail += oneIf(uint8(u) <= 1)
	}
	p.tail = tail
	return p
}

// count adds the symbols that have a mark to their equations, once or minus once.
func (p *Peeler) count(mark bool, times unknowns) {
	var marked [batch]int32
	for lo, counts := 0, p.equations; lo < len(p.known); lo += batch {
		count := 0
		for i, is := range p.known[lo:min(lo+batch, len(p.known))] {
			marked[count] = int32(lo + i)
			count += oneIf(is == mark)
		}
		equations, slots := p.follow(marked[:count])
		for i, e := range equations {
			counts[e] += times * unknown(slots[i])
		}
	}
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
	if p.learned = append(p.learned, int32(symbol)); len(p.learned) == batch {
		p.absorb()
	}
}

func (p *Peeler) absorb() {
	p.takeOut(p.learned)
	p.learned = p.learned[:0]
}

// takeOut takes a batch of symbols out of the unknowns of their equations.
func (p *Peeler) takeOut(symbols []int32) {
	touched, slots := p.follow(symbols)
	p.tail += discount(p.equations, touched, slots, p.queue[p.tail:])
}

// Missing returns how many symbols are unknown. After Peel they are a stopping set.
func (p *Peeler) Missing() int { return p.missing }

// planRound finds the symbols that the waiting equations yield. None of them needs another.
func (p *Peeler) planRound() {
	g, counts, known, queue, symbols, sources := p.graph, p.equations, p.known, p.queue, p.symbols, p.sources
	head, complete, solved := p.head, p.complete, p.solved
	var single, offers [batch]int32
	for end := p.tail; head < end; {
		waiting, ready, first := queue[head:min(head+batch, end)], 0, solved
		head += len(waiting)
		for _, e := range waiting {
			one := int(uint8(counts[e]))
			single[ready], queue[complete] = e, e
			ready, complete = ready+one, complete+1-one
		}
		for i, e := range single[:ready] {
			offers[i] = g.rows.end(g.equation(e), int32(counts[e]>>8))
		}
		for i, index := range offers[:ready] { // two equations may offer the same symbol
			news := oneIf(!known[index])
			symbols[solved], sources[solved], queue[complete] = index, single[i], single[i]
			solved, complete, known[index] = solved+news, complete+1-news, true
		}
		p.takeOut(symbols[first:solved])
	}
	p.missing -= solved - p.solved
	p.head, p.complete, p.solved = head, complete, solved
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
