// Package ldpc provides the sparse systematic erasure codes of a Coded Merkle
// Tree.
//
// A code of n symbols, k of them data, is a list of n−k parity equations. Each
// names symbols whose XOR is zero. [Draw] derives a code from a seed, and [New]
// takes the equations from the caller. [Code.Encode] computes the parity symbols,
// and a [Peeler] recovers lost ones.
package ldpc

import (
	"errors"
	"fmt"
	"slices"
	"sync"
)

// ErrSingular reports equations that do not fix the parity symbols as a
// function of the data.
var ErrSingular = errors.New("ldpc: the parity columns are not invertible")

// A Code is a small base code, doubled zero or more times by 2-lifts. Looking
// up an equation or a symbol touches only the base and the seed; the tables of the
// whole code are built when Encode, NewPeeler or Matrix first needs them.
//
// A Code is safe for concurrent use.
type Code struct {
	base   *Matrix
	baseK  int
	solver *solver
	lifts  int
	seed   seed

	graph    func() *graph
	programs func() *programs
	matrix   func() *Matrix
}

// maxEquation lets a peeler count an equation's symbols in a byte.
const maxEquation = 254

// New returns the code with the given parity equations, of up to 254 symbols each,
// over n symbols. The first n−len(equations) symbols are the data. Set-up is quadratic
// in n, which suits codes of up to a few thousand symbols.
func New(n int, equations [][]int) (*Code, error) {
	if len(equations) >= n {
		return nil, fmt.Errorf("ldpc: %d equations leave no data among %d symbols", len(equations), n)
	}
	rows := newLists(len(equations), 0)
	for e, equation := range equations {
		if len(equation) > maxEquation {
			return nil, fmt.Errorf("ldpc: equation %d has %d symbols, and the most is %d", e, len(equation), maxEquation)
		}
		sorted := slices.Sorted(slices.Values(equation))
		for i, symbol := range sorted {
			if symbol < 0 || symbol >= n {
				return nil, fmt.Errorf("ldpc: equation %d names symbol %d of %d", e, symbol, n)
			}
			if i > 0 && symbol == sorted[i-1] {
				return nil, fmt.Errorf("ldpc: equation %d names symbol %d twice", e, symbol)
			}
			rows.items = append(rows.items, int32(symbol))
		}
		rows.end()
	}
	return newCode(newMatrix(n, rows))
}

func newCode(base *Matrix) (*Code, error) {
	c := &Code{base: base, baseK: base.columns.len() - base.rows.len()}
	var err error
	if c.solver, err = newSolver(base, c.baseK); err != nil {
		return nil, err
	}
	c.graph, c.programs, c.matrix = sync.OnceValue(c.newGraph), sync.OnceValue(c.newPrograms), sync.OnceValue(c.newMatrix)
	return c, nil
}

// N returns the number of coded symbols.
func (c *Code) N() int { return c.base.columns.len() << c.lifts }

// K returns the number of data symbols. The code has N−K equations.
func (c *Code) K() int { return c.baseK << c.lifts }

// Matrix builds the whole parity-check matrix, once.
func (c *Code) Matrix() *Matrix { return c.matrix() }

// IsStoppingSet reports whether hiding the given symbols stops the peeling
// decoder: they are distinct, there is at least one, and no equation holds
// exactly one of them.
func (c *Code) IsStoppingSet(symbols []int) bool {
	hits := make(map[int]int)
	seen := make(map[int]bool)
	for _, symbol := range symbols {
		if symbol < 0 || symbol >= c.N() || seen[symbol] {
			return false
		}
		seen[symbol] = true
		for _, e := range c.EquationsOf(symbol) {
			hits[e]++
		}
	}
	for _, count := range hits {
		if count == 1 {
			return false
		}
	}
	return len(symbols) > 0
}
