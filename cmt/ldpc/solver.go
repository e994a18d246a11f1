package ldpc

import "github.com/spar-node/spar/cmt/internal/xor"

// tableBits is how many residues share a table of their sums, in the method of
// the Four Russians. It minimises the XORs for a core of about 240 symbols.
const tableBits = 5

// A solver finds a base code's parity symbols by a fixed program of XORs over
// scratch slots. The first m slots hold the right-hand sides, the next m the
// result.
type solver struct {
	m       int
	slots   int
	program lists // each list is a slot, then the slots whose sum it gets
}

func newSolver(matrix *Matrix, k int) (*solver, error) {
	t := triangulate(matrix, k)
	inverse, err := t.invertCore()
	if err != nil {
		return nil, err
	}
	m := int32(len(t.rows))
	s := &solver{m: int(m), slots: 2 * int(m), program: newLists(0, 0)}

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
	s.program.items = append(append(s.program.items, dst), terms...)
	s.program.end()
	return dst
}

func (s *solver) newScratch(width int) xor.Stripe {
	return xor.Whole(make([]byte, s.slots*width), width)
}

// solve replaces the m right-hand sides in symbols by the parity symbols.
func (s *solver) solve(symbols, scratch xor.Stripe) {
	for e := range s.m {
		copy(scratch.At(e), symbols.At(e))
	}
	for i := range s.program.len() {
		step := s.program.at(i)
		scratch.Sum(scratch.At(int(step[0])), step[1:])
	}
	for p := range s.m {
		copy(symbols.At(p), scratch.At(s.m+p))
	}
}
