package ldpc

import (
	"slices"
	"sync"

	"github.com/spar-node/spar/cmt/internal/xor"
	"github.com/spar-node/spar/internal/base/parallel"
)

// Peel writes every symbol that it can recover into layer. It returns them in the order
// of their recovery, with the equation that gave each.
func (p *Peeler) Peel(layer []byte) (symbols, equations []int32) {
	return p.PeelAndVisit(layer, func(int, []int32) {})
}

// PeelAndVisit is Peel, and shows visit each recovered symbol once, while it is still in the
// cache. visit is called from all cores at once, with up to 256 symbols and the position of
// the first in the result. It may read those symbols.
func (p *Peeler) PeelAndVisit(layer []byte, visit func(first int, symbols []int32)) (symbols, equations []int32) {
	start, size := p.solved, whole(layer, len(p.known)).Width
	symbols, equations = p.symbols[start:], p.sources[start:]
	// The symbol is among the terms, and so cancels its own old value.
	sum := func(lo, hi int) { p.sum(xor.Add, layer, equations[lo:hi], symbols[lo:hi]) }
	p.absorb()
	p.planRound()
	summed, visited := 0, 0
	for planned := p.solved - start; summed < planned; planned = p.solved - start {
		run := runLength(planned-visited, size)
		if planned-visited < run { // too little to share, or to fill the lanes of a hash
			sum(summed, planned)
			p.planRound()
			summed = planned
			continue
		}
		// One core plans the next round, while the others carry out this one.
		from, unsummed := visited, summed
		parallel.Each(1+(planned-from+run-1)/run, func(task int) {
			if task == 0 {
				p.planRound()
				return
			}
			lo, hi := from+(task-1)*run, min(from+task*run, planned)
			if sum(min(max(lo, unsummed), hi), hi); hi-lo == run {
				visit(lo, symbols[lo:hi])
			}
		})
		summed, visited = planned, planned-(planned-from)%run
	}
	if visited < summed {
		visit(visited, symbols[visited:summed])
	}
	return symbols[:summed:summed], equations[:summed:summed]
}

// runLength is how many of some sums a core takes at a time. Short runs share the work more
// evenly, and long ones wait less for their first symbols.
func runLength(sums, symbolSize int) int {
	const leastBytes, mostBytes, runs, lanes = 32 << 10, 128 << 10, 8, 16
	symbolSize = max(symbolSize, 1)
	length := min(max(sums/runs, leastBytes/symbolSize), mostBytes/symbolSize, sumsAtOnce)
	return max(length/lanes, 1) * lanes
}

// Check evaluates the equations whose symbols are all known, except those that have
// yielded one or were evaluated before. It returns the first that does not hold, or −1.
func (p *Peeler) Check(layer []byte) int {
	p.absorb()
	for i := p.head; i < p.tail; i++ { // none is waiting after Peel
		if e := p.queue[i]; p.equations[e] == 0 {
			p.queue[i] = p.queue[p.head]
			p.queue[p.complete] = e
			p.complete, p.head = p.complete+1, p.head+1
		}
	}
	complete := p.queue[:p.complete]
	p.complete = 0
	firstBroken := func() int {
		return parallel.First(len(complete), runLength(len(complete), len(layer)/len(p.known)), func(lo, hi int) int {
			if e := p.sum(xor.Check, layer, complete[lo:hi], complete[lo:hi]); e >= 0 {
				return lo + slices.Index(complete[lo:hi], int32(e))
			}
			return hi
		})
	}
	if firstBroken() == len(complete) {
		return -1
	}
	slices.Sort(complete)
	return int(complete[firstBroken()])
}

// sumsAtOnce is the most equations that become one program.
const sumsAtOnce = 256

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
