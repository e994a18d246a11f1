package ldpc

import "slices"

// A 2-lift makes copies 0 and 1 of every symbol and equation. One seeded bit per
// edge says whether the edge stays within its copy or crosses to the other.
// The lifted code numbers its symbols data 0, data 1, parity 0, parity 1, and
// its equations copy 0, copy 1.

// liftSymbol returns the number that a copy of a symbol has after the lift of a
// code with k data symbols and m equations.
func liftSymbol(symbol, side, k, m int) int {
	if symbol < k {
		return side*k + symbol
	}
	return k + side*m + symbol
}

// Equation returns the symbols of equation e, the data symbols first. It takes
// O(d log n) time and does not build the code.
func (c *Code) Equation(e int) []int {
	k, m := c.baseK, c.base.rows.len()
	copies, e := e/m, e%m
	row := c.base.Equation(e)
	symbols := make([]int, len(row))
	for slot, symbol := range row {
		symbols[slot] = int(symbol)
	}
	for level := range c.lifts {
		bits := c.seed.stream(purposeLift, level)
		crossing, side := int(bits.at(e)), copies>>level&1
		for slot, symbol := range symbols {
			symbols[slot] = liftSymbol(symbol, side^crossing>>slot&1, k, m)
		}
		e, k, m = side*m+e, 2*k, 2*m
	}
	return symbols
}

// EquationsOf returns the equations that hold a symbol. It takes O(c log n)
// time and does not build the code.
func (c *Code) EquationsOf(symbol int) []int {
	m := c.base.rows.len()
	copies, origin := symbol/c.baseK, symbol%c.baseK
	if parity := symbol - c.K(); parity >= 0 {
		copies, origin = parity/m, c.baseK+parity%m
	}
	var equations []int
	for _, first := range c.base.EquationsOf(origin) {
		e := int(first)
		slot := slices.Index(c.base.Equation(e), int32(origin))
		for level := range c.lifts {
			bits := c.seed.stream(purposeLift, level)
			side := (copies>>level ^ int(bits.at(e))>>slot) & 1
			e += side * (m << level)
		}
		equations = append(equations, e)
	}
	return equations
}
