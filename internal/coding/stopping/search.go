// Package stopping searches codes for small stopping sets, as an attacker would.
// Finding the smallest is NP-hard, so a result is only an upper bound.
package stopping

import (
	"math"
	"math/rand/v2"

	"github.com/spar-node/spar/cmt/ldpc"
)

// Search anneals a set of symbols for the given number of steps, and returns the
// smallest stopping set that it passed through, ascending. It ends early on
// finding one of at most goal symbols.
func Search(code *ldpc.Code, goal, steps int, random *rand.Rand) []int {
	s := newState(code)
	best := s.members()
	const round = 200_000 // steps per cooling
	for step := 0; step < steps && len(best) > goal; step++ {
		temperature := 0.42 - 0.2*float64(step%round)/round
		s.step(temperature, len(best)-1, random)
		if len(s.lonely.items) == 0 && len(s.set.items) < len(best) && len(s.set.items) > 0 {
			best = s.members()
		}
	}
	return best
}

// A state is a candidate set. Its energy is the number of lonely equations:
// those with exactly one symbol in the set, from which peeling would start.
type state struct {
	matrix *ldpc.Matrix
	hits   []int
	set    pool
	lonely pool
}

func newState(code *ldpc.Code) *state {
	n, m := code.N(), code.N()-code.K()
	s := &state{matrix: code.Matrix(), hits: make([]int, m), set: newPool(n), lonely: newPool(m)}
	for symbol := range n {
		s.toggle(symbol)
	}
	return s
}

// step shrinks the set to size, and otherwise tries to swap one symbol.
func (s *state) step(temperature float64, size int, random *rand.Rand) {
	if len(s.set.items) > size || len(s.lonely.items) == 0 {
		if len(s.set.items) > 1 {
			s.toggle(s.set.pick(random))
		}
		return
	}
	equation := s.matrix.Equation(s.lonely.pick(random))
	in, out := int(equation[random.IntN(len(equation))]), s.set.pick(random)
	if s.set.has(in) {
		in, out = random.IntN(len(s.set.place)), in
	}
	if s.set.has(in) {
		return
	}
	before := len(s.lonely.items)
	s.toggle(in)
	s.toggle(out)
	if rise := len(s.lonely.items) - before; rise > 0 && random.Float64() > math.Exp(-float64(rise)/temperature) {
		s.toggle(in)
		s.toggle(out)
	}
}

func (s *state) toggle(symbol int) {
	change := 1
	if s.set.has(symbol) {
		change = -1
	}
	s.set.toggle(symbol)
	for _, e := range s.matrix.EquationsOf(symbol) {
		s.hits[e] += change
		if (s.hits[e] == 1) != s.lonely.has(int(e)) {
			s.lonely.toggle(int(e))
		}
	}
}

func (s *state) members() []int {
	var members []int
	for symbol := range s.set.place {
		if s.set.has(symbol) {
			members = append(members, symbol)
		}
	}
	return members
}

// A pool is a set of small integers with constant-time random choice.
type pool struct {
	items []int
	place []int // one more than the position in items, or 0
}

func newPool(n int) pool { return pool{place: make([]int, n)} }

func (p *pool) has(v int) bool { return p.place[v] > 0 }

func (p *pool) pick(random *rand.Rand) int { return p.items[random.IntN(len(p.items))] }

func (p *pool) toggle(v int) {
	if !p.has(v) {
		p.items = append(p.items, v)
		p.place[v] = len(p.items)
		return
	}
	last := p.items[len(p.items)-1]
	p.items[p.place[v]-1], p.place[last] = last, p.place[v]
	p.items, p.place[v] = p.items[:len(p.items)-1], 0
}
