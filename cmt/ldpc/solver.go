package ldpc

import "github.com/spar-node/spar/cmt/internal/xor"

// tableBits is how many residues share a table of their sums, in the method of
// the Four Russians. It minimises the XORs for a core of about 240 symbols.
const tableBits = 5

// A solver finds a base code's parity symbols by a fixed program of XORs over
// scratch slots. The first m slots hold the right-hand sides, the next m the
// result.
type solver struct {
	m     int
	slots int

	// Step i sets slot targets[i] to the sum of the slots in list i of terms.
	terms          lists
	targets, steps []int32
}

func newSolver(matrix *Matrix, k int) (*solver, error) {
	t := triangulate(matrix, k)
	inverse, err := t.invertCore()
	if err != nil {
		return nil, err
	}
	m := int32(len(t.rows))
	s := &solver{m: int(m), slots: 2 * int(m), terms: newLists(0, 0)}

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
		return s.emit(dst, terms...)
	}
	substitute := func() {
		for _, p := range t.pivots {
			evaluate(m+p.symbol, p.equation)
		}
	}
	substitute()
	residues := make([]int32, len(t.leftover))
	for i, e := range t.leftover {
		residues[i] = evaluate(s.newSlot(), e)
	}
	for i, terms := range s.multiply(inverse, residues) {
		s.emit(m+t.core[i], terms...)
	}
	clear(omitted)
	substitute()
	return s, nil
}

// multiply emits tables of partial sums of vector, and returns for each row the
// table slots that add up to its product with vector.
func (s *solver) multiply(rows []bitRow, vector []int32) [][]int32 {
	terms := make([][]int32, len(rows))
	for first := 0; first < len(vector); first += tableBits {
		group := vector[first:min(first+tableBits, len(vector))]
		table := make([]int32, 1<<len(group))
		for bit, slot := range group {
			table[1<<bit] = slot
			for low := 1; low < 1<<bit; low++ {
				table[1<<bit|low] = s.emit(s.newSlot(), slot, table[low])
			}
		}
		for i, row := range rows {
			entry := 0
			for bit := range group {
				if row.has(first + bit) {
					entry |= 1 << bit
				}
			}
			if entry != 0 {
				terms[i] = append(terms[i], table[entry])
			}
		}
	}
	return terms
}

func (s *solver) newSlot() int32 {
	s.slots++
	return int32(s.slots - 1)
}

func (s *solver) emit(dst int32, terms ...int32) int32 {
	s.targets, s.steps = append(s.targets, dst), append(s.steps, int32(len(s.steps)))
	s.terms.items = append(s.terms.items, terms...)
	s.terms.end()
	return dst
}

// solve replaces the m right-hand sides in symbols by the parity symbols.
func (s *solver) solve(symbols, scratch xor.Stripe) {
	xor.Pairwise(xor.Set, scratch, symbols, s.m)
	xor.Run(xor.Set, scratch, scratch, s.terms.view(), s.targets, s.steps)
	xor.Pairwise(xor.Set, symbols, scratch.From(s.m), s.m)
}
