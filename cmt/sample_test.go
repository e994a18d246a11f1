package cmt_test

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/spar-node/spar/cmt"
)

func TestEverySymbolHasAMerkleProofAndAQuery(t *testing.T) {
	tree, random := build(100_000), seeded(3)
	c := tree.Commitment()
	for layer, shape := range c.Layers() {
		for index := range shape.N {
			symbol, proof := tree.Symbol(layer, index), must(tree.MerkleProof(layer, index))
			if err := c.VerifySymbol(layer, index, symbol, proof); err != nil {
				t.Fatal(err)
			}
			// Symbols made of padding alone are equal, and may stand in for each other.
			other := (index + 1) % shape.N
			if !slices.Equal(symbol, tree.Symbol(layer, other)) && c.VerifySymbol(layer, other, symbol, proof) == nil {
				t.Fatalf("symbol %d of layer %d verifies in the next position", index, layer)
			}
			q := must(c.QueryFor(layer, index, random))
			decoder := c.NewDecoder()
			if !slices.Contains(must(c.Reveals(q, layer)), index) {
				t.Fatalf("the query for symbol %d of layer %d misses it", index, layer)
			}
			if index%37 == 0 {
				must(decoder.AddSample(q, must(tree.Sample(q))))
				if !slices.Equal(decoder.Symbol(layer, index), symbol) {
					t.Fatalf("the sample for symbol %d of layer %d lacks it", index, layer)
				}
			}
		}
	}
}

func TestNoChangedByteOfASampleVerifies(t *testing.T) {
	random := seeded(4)
	for _, size := range []int{1 << 14, 1 << 15, 1 << 18} {
		tree := build(size)
		c := tree.Commitment()
		for range 4 {
			q := c.RandomQuery(random)
			sample := must(tree.Sample(q))
			eachChangedByte(t, sample, func(s []byte) error { return c.VerifySample(q, s) })
			eachChangedByte(t, q.Bytes(), func(b []byte) error {
				q, err := cmt.ParseQuery(b)
				if err != nil {
					return err
				}
				return c.VerifySample(q, sample)
			})
		}
	}
}

func TestAReplyWithoutAParitySymbolIsNoReply(t *testing.T) {
	tree := build(1 << 17)
	c := tree.Commitment()
	for layer := 1; layer < len(c.Layers()); layer++ {
		q := must(c.QueryFor(layer, c.Layers()[layer].N-1, seeded(5)))
		less := cmt.Query{Index: q.Index, Parity: slices.Clone(q.Parity)}
		less.Parity[layer-1] = cmt.NoParity
		if err := c.VerifySample(q, must(tree.Sample(less))); !errors.Is(err, cmt.ErrInvalid) {
			t.Errorf("layer %d: got %v", layer, err)
		}
	}
}

func TestBadQueriesAreRefused(t *testing.T) {
	tree := build(1 << 16)
	for _, q := range []cmt.Query{
		{Index: -1, Parity: []int{-1, -1}},
		{Index: 1024, Parity: []int{-1, -1}},
		{Index: 0, Parity: []int{-1}},
		{Index: 0, Parity: []int{0, -1}},
		{Index: 0, Parity: []int{511, -1}},
		{Index: 0, Parity: []int{-1, 256}},
		{Index: 0, Parity: []int{-2, -1}},
	} {
		if _, err := tree.Sample(q); !errors.Is(err, cmt.ErrInvalid) {
			t.Errorf("%v: got %v", q, err)
		}
	}
}

// TestHidingFoolsNoMoreThanTheBound runs light nodes against a server that hides
// 12.4% of one layer. It allows four standard errors, a one-sided 99.997%
// interval for each case.
func TestHidingFoolsNoMoreThanTheBound(t *testing.T) {
	const trials = 10_000
	params, c := cmt.DefaultParams(), build(1<<17).Commitment()
	bound := 1 - params.Confidence(35)
	limit := bound + 4*math.Sqrt(bound*(1-bound)/trials)
	random := seeded(6)
	fooled := func(layer int, order []int, draw func() cmt.Query) float64 {
		hidden := make([]bool, c.Layers()[layer].N)
		for _, index := range order[:int(math.Ceil(0.124*float64(len(hidden))))] {
			hidden[index] = true
		}
		count := 0
		for range trials {
			caught := false
			for s := 0; s < 35 && !caught; s++ {
				caught = slices.ContainsFunc(must(c.Reveals(draw(), layer)), func(i int) bool { return hidden[i] })
			}
			if !caught {
				count++
			}
		}
		return float64(count) / trials
	}
	for layer, shape := range c.Layers() {
		var parity, batches []int
		for i := range shape.N - shape.K {
			parity = append(parity, shape.K+i)
		}
		for j := range shape.N / 8 {
			batches = append(append(batches, 2*j, 2*j+1), parity[6*j:6*j+6]...)
		}
		for name, order := range [][]int{random.Perm(shape.N), parity, batches} {
			rate := fooled(layer, order, func() cmt.Query { return c.RandomQuery(random) })
			t.Logf("layer %d, %s: fooled %.4f, bound %.4f", layer, []string{"random", "parity", "batches"}[name], rate, bound)
			if rate > limit {
				t.Errorf("that is above %.4f", limit)
			}
		}
		// The control leaves out the parity symbols, as a plain Merkle proof would.
		if layer > 0 && fooled(layer, parity, func() cmt.Query {
			q := c.RandomQuery(random)
			q.Parity[layer-1] = cmt.NoParity
			return q
		}) < 1 {
			t.Errorf("layer %d: the control caught hidden parity without asking for any", layer)
		}
	}
}

func TestOpenings(t *testing.T) {
	for _, size := range []int{1 << 14, 1 << 17} {
		tree := build(size)
		c, indices := tree.Commitment(), []int{9, 3, 4, 4, 200}
		opening := must(tree.Open(indices))
		symbols := must(c.VerifyOpening(opening))
		for _, index := range indices {
			if !slices.Equal(symbols[index], tree.Symbol(0, index)) || len(symbols) != 4 {
				t.Errorf("symbol %d is wrong", index)
			}
		}
		eachChangedByte(t, opening, func(o []byte) error {
			_, err := c.VerifyOpening(o)
			return err
		})
		if _, err := tree.Open([]int{c.Layers()[0].N}); err == nil {
			t.Error("opened a symbol beyond the layer")
		}
	}
}
