package ldpc

import (
	"fmt"
	"slices"
)

const (
	// equationSize is the ensemble's d. One byte of lift bits covers an equation.
	equationSize = 8

	// maxBase is the largest code drawn directly. Encoding a direct draw needs a
	// dense matrix over a fifth of its symbols, so larger codes are lifts.
	maxBase = 1024

	// maxSymbols takes 16 lifts, whose bits for one edge fill a uint16.
	maxSymbols = maxBase << 16

	// maxDraws only ends the search for sizes too small to have a usable code.
	// About one draw in four succeeds otherwise.
	maxDraws = 1000
)

// Draw derives an (n, k) code from a seed. Every equation has at most d = 8
// symbols, and every symbol at most c = 8(n−k)/n equations; c must be a whole
// number of at least 4.
//
// Up to 1024 symbols the code comes from the random (c, d) ensemble of the
// Coded Merkle Tree paper. A larger one is such a draw, doubled by random
// 2-lifts, which keep the degrees and can be encoded in O(n log n).
func Draw(name []byte, n, k int) (*Code, error) {
	if k < 1 || n <= k || n > maxSymbols {
		return nil, fmt.Errorf("ldpc: cannot draw a code with %d data symbols among %d", k, n)
	}
	edges := equationSize * int64(n-k)
	degree := int(edges / int64(n))
	if edges%int64(n) != 0 || degree < 4 {
		return nil, fmt.Errorf("ldpc: rate %d/%d is none of 1/8, 1/4, 3/8 and 1/2", k, n)
	}
	lifts := 0
	for n>>lifts > maxBase {
		lifts++
	}
	if (n|k)&(1<<lifts-1) != 0 {
		return nil, fmt.Errorf("ldpc: (%d, %d) does not halve evenly to %d symbols or fewer", n, k, maxBase)
	}
	s := newSeed(name, n, k)
	for attempt := range maxDraws {
		random := s.stream(purposeDraw, attempt)
		base := drawMatrix(&random, n>>lifts, degree)
		if minDegree(base) < degree-2 {
			continue
		}
		if code, err := newCode(base); err == nil {
			code.lifts, code.seed = lifts, s
			return code, nil
		}
	}
	return nil, fmt.Errorf("ldpc: the ensemble has no usable (%d, %d) code", n, k)
}

// drawMatrix deals each symbol's degree edges to the equations at random. Two
// edges between the same symbol and equation cancel.
func drawMatrix(random *stream, n, degree int) *Matrix {
	edges := make([]int32, n*degree)
	for i := range edges {
		edges[i] = int32(i / degree)
	}
	for i := len(edges) - 1; i > 0; i-- {
		j := random.below(i + 1)
		edges[i], edges[j] = edges[j], edges[i]
	}

	// With even degrees the equations would sum to zero, and the parity columns
	// could never be invertible. The last symbol loses its first edge.
	drop := degree%2 == 0
	rows := newLists(len(edges)/equationSize, len(edges))
	for dealt := range slices.Chunk(edges, equationSize) {
		slices.Sort(dealt)
		for i := 0; i < len(dealt); i++ {
			switch {
			case i+1 < len(dealt) && dealt[i] == dealt[i+1]:
				i++
			case drop && int(dealt[i]) == n-1:
				drop = false
			default:
				rows.items = append(rows.items, dealt[i])
			}
		}
		rows.end()
	}
	return newMatrix(n, rows)
}

func minDegree(m *Matrix) int {
	least := m.rows.len()
	for symbol := range m.columns.len() {
		least = min(least, len(m.EquationsOf(symbol)))
	}
	return least
}
