package cmt

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/spar-node/spar/cmt/internal/xor"
	"github.com/spar-node/spar/cmt/ldpc"
	"github.com/spar-node/spar/internal/parallel"
)

// A partialLayer is a layer of which some symbols are known. The others are zero.
type partialLayer struct {
	symbols xor.Stripe
	known   []bool
	missing int
}

func newPartialLayer(shape Layer) *partialLayer {
	return &partialLayer{
		symbols: xor.Whole(make([]byte, shape.N*shape.SymbolSize), shape.SymbolSize),
		known:   make([]bool, shape.N),
		missing: shape.N,
	}
}

func (l *partialLayer) markKnown(index int) {
	l.known[index] = true
	l.missing--
}

// A peeler is the hash-aware peeling decoder of one layer, the paper's
// Algorithm 1. It works in waves, so that all cores share the XORs and hashes.
type peeler struct {
	matrix *ldpc.Matrix
	layer  *partialLayer

	degree  []int32 // unknown symbols in each equation; negative once it is settled
	ready   []int32 // equations whose degree has fallen to 1 or 0
	claimed []bool  // symbols that some equation has set out to recover
}

// A task recovers a symbol from an equation or, without a target, checks it.
type task struct {
	equation, target int32
	failed           bool
}

const noTarget = -1

func newPeeler(code *ldpc.Code, layer *partialLayer) *peeler {
	p := &peeler{
		matrix:  code.Matrix(),
		layer:   layer,
		degree:  make([]int32, code.N()-code.K()),
		claimed: make([]bool, code.N()),
	}
	for e := range p.degree {
		for _, symbol := range p.matrix.Equation(e) {
			if !layer.known[symbol] {
				p.degree[e]++
			}
		}
		if p.degree[e] <= 1 {
			p.ready = append(p.ready, int32(e))
		}
	}
	return p
}

// learn takes note of a symbol that has become known.
func (p *peeler) learn(index int) {
	for _, e := range p.matrix.EquationsOf(index) {
		p.degree[e]--
		if p.degree[e] == 0 || p.degree[e] == 1 {
			p.ready = append(p.ready, e)
		}
	}
}

// peel recovers every symbol that it can and checks every equation whose
// symbols are all known. It returns an equation that cannot hold, or −1.
func (p *peeler) peel(committedHash func(index int) Hash) int {
	var wave []task
	for len(p.ready) > 0 {
		wave = p.plan(wave[:0])
		parallel.For(len(wave), hashGrain, func(lo, hi int) { p.run(wave[lo:hi], committedHash) })
		for _, t := range wave {
			if t.failed {
				return int(t.equation)
			}
			if t.target != noTarget {
				p.layer.markKnown(int(t.target))
				p.learn(int(t.target))
			}
		}
	}
	return -1
}

// plan turns the ready equations into tasks, no two of which write one symbol.
func (p *peeler) plan(wave []task) []task {
	for _, e := range p.ready {
		t := task{equation: e, target: noTarget}
		if p.degree[e] < 0 {
			continue
		}
		if p.degree[e] == 1 {
			symbols := p.matrix.Equation(int(e))
			t.target = symbols[slices.IndexFunc(symbols, func(s int32) bool { return !p.layer.known[s] })]
			if p.claimed[t.target] {
				continue // it comes back with degree 0, to be checked
			}
			p.claimed[t.target] = true
		}
		p.degree[e] = -1
		wave = append(wave, t)
	}
	p.ready = p.ready[:0]
	return wave
}

func (p *peeler) run(tasks []task, committedHash func(index int) Hash) {
	symbols := p.layer.symbols
	sum, zero := make([]byte, symbols.Width), make([]byte, symbols.Width)
	for i := range tasks {
		t := &tasks[i]
		// The target is still zero, so the whole equation sums to its value.
		symbols.Sum(sum, p.matrix.Equation(int(t.equation)))
		switch {
		case t.target == noTarget:
			t.failed = !bytes.Equal(sum, zero)
		case sha256.Sum256(sum) == committedHash(int(t.target)):
			copy(symbols.At(int(t.target)), sum)
		default:
			t.failed = true
		}
	}
}
