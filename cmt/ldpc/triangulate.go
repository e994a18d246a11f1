package ldpc

import "slices"

// A triangulation orders a base code's parity columns so that each pivot
// equation yields one new symbol. Where no equation can, a symbol joins the
// core, which the leftover equations determine together. Symbols count from the
// first parity symbol.
type triangulation struct {
	pivots   []pivot
	core     []int32
	leftover []int32
	rows     [][]int32 // the parity symbols of each equation
}

type pivot struct{ equation, symbol int32 }

func triangulate(matrix *Matrix, k int) *triangulation {
	m := matrix.rows.len()
	t := &triangulation{rows: make([][]int32, m)}
	open := make([]int, m) // unplaced symbols in each equation
	for e := range m {
		_, parity := split(matrix.Equation(e), k)
		for _, symbol := range parity {
			t.rows[e] = append(t.rows[e], symbol-int32(k))
		}
		open[e] = len(parity)
	}
	placed, used := make([]bool, m), make([]bool, m)
	var ready []int32 // equations that have come down to one unplaced symbol
	for e, count := range open {
		if count == 1 {
			ready = append(ready, int32(e))
		}
	}
	// A symbol is the better for the core, the closer it brings equations to yielding.
	merit := make([]int, m)
	credit := func(e int32, sign int) {
		for _, symbol := range t.rows[e] {
			merit[symbol] += sign * (1 << equationSize >> open[e])
		}
	}
	for e := range m {
		credit(int32(e), 1)
	}
	place := func(symbol int32) {
		placed[symbol] = true
		for _, e := range matrix.EquationsOf(k + int(symbol)) {
			credit(e, -1)
			open[e]--
			if credit(e, 1); open[e] == 1 {
				ready = append(ready, e)
			}
		}
	}
	for len(t.pivots)+len(t.core) < m {
		if len(ready) == 0 {
			best := slices.Index(placed, false)
			for symbol := best; symbol < m; symbol++ {
				if merit[symbol] > merit[best] && !placed[symbol] {
					best = symbol
				}
			}
			t.core = append(t.core, int32(best))
			place(int32(best))
			continue
		}
		e := ready[0]
		if ready = ready[1:]; open[e] == 1 {
			symbol := t.rows[e][slices.IndexFunc(t.rows[e], func(symbol int32) bool { return !placed[symbol] })]
			t.pivots, used[e] = append(t.pivots, pivot{e, symbol}), true
			place(symbol)
		}
	}
	for e := range m {
		if !used[e] {
			t.leftover = append(t.leftover, int32(e))
		}
	}
	return t
}

// invertCore returns, for each core symbol, the leftover equations whose
// residues sum to it.
func (t *triangulation) invertCore() ([]bitRow, error) {
	g := len(t.core)
	if len(t.leftover) != g {
		return nil, ErrSingular // some parity symbol is in no equation
	}
	// Express every symbol, and then every leftover equation, in the core.
	value := make([]bitRow, len(t.rows))
	for i, symbol := range t.core {
		value[symbol] = unitRow(g, i)
	}
	sum := func(e int32) bitRow {
		row := newBitRow(g)
		for _, symbol := range t.rows[e] {
			row.add(value[symbol])
		}
		return row
	}
	for _, p := range t.pivots {
		value[p.symbol] = sum(p.equation)
	}
	dense := make([]bitRow, g)
	for i, e := range t.leftover {
		dense[i] = sum(e)
	}
	return invert(dense)
}

// invert runs Gauss-Jordan elimination, which destroys rows.
func invert(rows []bitRow) ([]bitRow, error) {
	inverse := make([]bitRow, len(rows))
	for i := range inverse {
		inverse[i] = unitRow(len(rows), i)
	}
	for column := range rows {
		p := column
		for p < len(rows) && !rows[p].has(column) {
			p++
		}
		if p == len(rows) {
			return nil, ErrSingular
		}
		rows[p], rows[column] = rows[column], rows[p]
		inverse[p], inverse[column] = inverse[column], inverse[p]
		for i := range rows {
			if i != column && rows[i].has(column) {
				rows[i].add(rows[column])
				inverse[i].add(inverse[column])
			}
		}
	}
	return inverse, nil
}

// A bitRow is a vector over GF(2). A nil one adds nothing.
type bitRow []uint64

func newBitRow(bits int) bitRow { return make(bitRow, (bits+63)/64) }

func unitRow(bits, i int) bitRow {
	row := newBitRow(bits)
	row[i/64] = 1 << (i % 64)
	return row
}

func (r bitRow) has(i int) bool { return r[i/64]>>(i%64)&1 == 1 }

// field returns count bits from first on, as a number.
func (r bitRow) field(first, count int) (value int) {
	for bit := range count {
		if r.has(first + bit) {
			value |= 1 << bit
		}
	}
	return value
}

func (r bitRow) add(other bitRow) {
	for i, word := range other {
		r[i] ^= word
	}
}
