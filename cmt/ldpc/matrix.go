package ldpc

// A Matrix is a code's sparse parity-check matrix, held in memory by equation
// and by symbol. The slices it returns must not be changed.
type Matrix struct {
	rows, columns lists
}

// Equation returns the symbols of equation e, the data symbols first.
func (m *Matrix) Equation(e int) []int32 { return m.rows.at(e) }

// EquationsOf returns the equations that hold a symbol.
func (m *Matrix) EquationsOf(symbol int) []int32 { return m.columns.at(symbol) }

func (c *Code) newMatrix() *Matrix {
	g, m := c.graph(), c.N()-c.K()
	rows := newLists(m, len(c.base.rows.items)<<c.lifts+group)
	for number := range int32(m) {
		e := g.equation(number)
		rows.items = g.rows.appendEnds(rows.items, e, g.rows.of(e))
		rows.end()
	}
	return newMatrix(c.N(), rows)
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

// split cuts an equation into its data symbols and its parity symbols.
func split(equation []int32, k int) (data, parity []int32) {
	i := 0
	for i < len(equation) && int(equation[i]) < k {
		i++
	}
	return equation[:i], equation[i:]
}
