package ldpc

import (
	"sync"

	"github.com/spar-node/spar/cmt/internal/xor"
	"github.com/spar-node/spar/internal/parallel"
)

// A Matrix is a code's sparse parity-check matrix, held in memory by equation
// and by symbol. The slices it returns must not be changed.
type Matrix struct {
	rows, columns lists
}

// Equation returns the symbols of equation e, the data symbols first.
func (m *Matrix) Equation(e int) []int32 { return m.rows.at(e) }

// EquationsOf returns the equations that hold a symbol.
func (m *Matrix) EquationsOf(symbol int) []int32 { return m.columns.at(symbol) }

// Solve sets each symbol targets[i] of a layer so that equation solving[i] holds, in
// order. Each target must be a symbol of its equation; its old value does not matter.
func (m *Matrix) Solve(layer []byte, solving, targets []int32) {
	within(solving, m.rows.len())
	within(targets, m.columns.len())
	inStripes(layer, m.columns.len(), serialSolve, func(s xor.Stripe) {
		// The target is among the terms, and so cancels its own old value.
		xor.Run(xor.Add, s, s, m.rows.view(), targets, solving)
	})
}

// Check evaluates equations over a layer. It returns the position of the first that
// does not hold, or len(equations).
func (m *Matrix) Check(layer []byte, equations []int32) int {
	within(equations, m.rows.len())
	var mu sync.Mutex
	first, symbols := len(equations), xor.Whole(layer, symbolSize(layer, m.columns.len()))
	parallel.Chunks(len(equations), checkChunk, func(lo, hi int) {
		if broken := lo + xor.Run(xor.Check, symbols, symbols, m.rows.view(), nil, equations[lo:hi]); broken < hi {
			mu.Lock()
			defer mu.Unlock()
			first = min(first, broken)
		}
	})
	return first
}

// within stands in for the bounds checks that the kernels lack.
func within(indices []int32, limit int) {
	for _, index := range indices {
		if uint32(index) >= uint32(limit) {
			panic("ldpc: index out of range")
		}
	}
}

func newMatrix(n int, rows lists) *Matrix {
	columns := lists{start: make([]int32, n+1), items: make([]int32, len(rows.items))}
	for _, symbol := range rows.items {
		columns.start[symbol]++
	}
	for i := range n {
		columns.start[i+1] += columns.start[i]
	}
	// Filling backwards turns each column's end into its start.
	for e := rows.len() - 1; e >= 0; e-- {
		for _, symbol := range rows.at(e) {
			columns.start[symbol]--
			columns.items[columns.start[symbol]] = int32(e)
		}
	}
	return &Matrix{rows, columns}
}

// lists packs many short lists into one array.
type lists struct {
	start []int32
	items []int32
}

func newLists(count, items int) lists {
	return lists{start: make([]int32, 1, count+1), items: make([]int32, 0, items)}
}

// end closes the list made of the items appended since the last end.
func (l *lists) end() { l.start = append(l.start, int32(len(l.items))) }

func (l *lists) len() int { return len(l.start) - 1 }

func (l *lists) at(i int) []int32 { return l.items[l.start[i]:l.start[i+1]:l.start[i+1]] }

func (l *lists) view() xor.Lists { return xor.Lists{From: l.start, To: l.start[1:], Items: l.items} }

// split cuts an equation into its data symbols and its parity symbols.
func split(equation []int32, k int) (data, parity []int32) {
	i := 0
	for i < len(equation) && int(equation[i]) < k {
		i++
	}
	return equation[:i], equation[i:]
}
