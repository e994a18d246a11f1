package ldpc

import "github.com/spar-node/spar/cmt/internal/xor"

// The dense core is multiplied by the method of the Four Russians. tableBits residues
// share a table of their sums, and the tables are used some at a time, to stay in the cache.
const tableBits, tablesAtOnce = 5, 12

// A solver finds a base code's parity symbols by a fixed program of XORs over
// scratch slots. The first m slots hold the right-hand sides, the next m the
// result.
type solver struct {
	m       int
	slots   int
	program xor.Program
}

func newSolver(matrix *Matrix, k int) (*solver, error) {
	t := triangulate(matrix, k)
	inverse, err := t.invertCore()
	if err != nil {
		return nil, err
	}
	m := int32(len(t.rows))
	s := &solver{m: int(m), slots: 2 * int(m)}

	// First take the core as zero, by leaving it out, and see by how much the
	// leftover equations miss. That fixes the core; then substitute again.
	omitted := make([]bool, m)
	for _, symbol := range t.core {
		omitted[symbol] = true
	}
	evaluate := func(dst, e int32) int32 {
		terms := []int32{e}
		for _, symbol := range t.rows[e] {
			if !omitted[symbol] && m+symbol != dst {
				terms = append(terms, m+symbol)
			}
		}
		s.program = s.program.Sum(dst, terms...)
		return dst
	}
	substitute := func() {
		for _, p := range t.pivots {
			evaluate(m+p.symbol, p.equation)
		}
	}
	substitute()
	for _, e := range t.leftover {
		evaluate(e, e)
	}
	products := make([]int32, len(t.core))
	for i, symbol := range t.core {
		products[i] = m + symbol
	}
	s.multiply(products, inverse, t.leftover)
	clear(omitted)
	substitute()
	return s, nil
}

// multiply sets each slot of products to the product of its row with the slots of vector.
func (s *solver) multiply(products []int32, rows []bitRow, vector []int32) {
	zero := int32(s.slots) // it keeps all sums one length, which CPUs predict
	s.program = s.program.Sum(zero)
	for block := 0; block < len(vector); block += tableBits * tablesAtOnce {
		terms, free := make([][]int32, len(rows)), zero+1
		for first := block; first < min(block+tableBits*tablesAtOnce, len(vector)); first += tableBits {
			group := vector[first:min(first+tableBits, len(vector))]
			table := []int32{zero}
			for _, slot := range group {
				table = append(table, slot)
				for _, other := range table[1 : len(table)-1] {
					s.program, table = s.program.Sum(free, slot, other), append(table, free)
					free++
				}
			}
			for i, row := range rows {
				terms[i] = append(terms[i], table[row.field(first, len(group))])
			}
		}
		for i, product := range products {
			if block > 0 {
				terms[i] = append(terms[i], product)
			}
			s.program = s.program.Sum(product, terms[i]...)
		}
		s.slots = max(s.slots, int(free))
	}
}

// solve replaces the m right-hand sides in symbols by the parity symbols.
func (s *solver) solve(symbols, scratch xor.Stripe) {
	xor.Copy(scratch, symbols, s.m)
	xor.Run(xor.Set, scratch, s.program, 0)
	xor.Copy(symbols, scratch.From(s.m), s.m)
}
