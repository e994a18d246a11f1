package cmt_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/spar-node/spar/cmt"
)

// FuzzVerifiers gives any bytes to every parser and verifier of an honest tree. What
// verifies must be what the tree itself would say.
func FuzzVerifiers(f *testing.F) {
	tree := build(40_000)
	c := tree.Commitment()
	q := c.RandomQuery(seeded(1))
	f.Add(q.Bytes(), []byte(must(tree.Sample(q))))
	f.Add(assemble(tree, 1, 5, 0, must(cmt.DefaultParams().Codes(512, 128)).Equation(5)).Bytes(), []byte(must(tree.Open([]int{1, 700}))))
	f.Add((&cmt.BadCodeProof{Layer: 2, StoppingSet: []int{1, 9, 200}}).Bytes(), []byte{})
	f.Add(tree.Symbol(0, 9), []byte(must(tree.MerkleProof(0, 9))))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		if c.VerifySymbol(0, 9, a, b) == nil && !bytes.Equal(a, tree.Symbol(0, 9)) {
			t.Error("a false symbol verifies")
		}
		if q, err := cmt.ParseQuery(a); err == nil && c.VerifySample(q, b) == nil {
			if !bytes.Equal(must(tree.Sample(q)), b) || !bytes.Equal(q.Bytes(), a) {
				t.Error("a false sample verifies")
			}
		}
		if p, err := cmt.ParseIncorrectCodingProof(a); err == nil && c.VerifyIncorrectCoding(p) == nil {
			t.Error("an incorrect-coding proof verifies")
		}
		if p, err := cmt.ParseBadCodeProof(a); err == nil && c.VerifyBadCode(p) == nil {
			t.Error("a bad-code proof verifies")
		}
		opened, _ := c.VerifyOpening(b)
		for index, symbol := range opened {
			if !bytes.Equal(symbol, tree.Symbol(0, index)) {
				t.Error("a false opening verifies")
			}
		}
	})
}

// FuzzDecoder damages an honest tree as the bytes say, and offers what is left. The
// decoder must never find fault with the tree, and must hold only its symbols.
func FuzzDecoder(f *testing.F) {
	params := cmt.DefaultParams()
	params.SymbolSize, params.Roots = 64, 64
	tree := must(cmt.Build(params, randomData(3000)))
	c := tree.Commitment()
	f.Add([]byte{})
	f.Add([]byte{0, 1, 1, 0, 0, 2, 0, 0})
	f.Add([]byte{3, 1, 1, 3, 1, 4, 0})
	f.Fuzz(func(t *testing.T, fates []byte) {
		const kept, forged, late = 0, 2, 3 // 1 is lost
		decoder, next := c.NewDecoder(), 0
		var arrivals []func()
		for layer, shape := range c.Layers() {
			symbols, present := bytes.Clone(tree.Layer(layer)), make([]bool, shape.N)
			for index := range present {
				fate := byte(kept)
				if next++; len(fates) > 0 {
					fate = fates[next%len(fates)]
				}
				if present[index] = fate%4 == kept || fate%4 == forged; fate%4 != kept {
					symbols[index*shape.SymbolSize+int(fate/4)]++
				}
				if fate%4 == late {
					arrivals = append(arrivals, func() { decoder.AddSymbols(layer, []int{index}, [][]byte{tree.Symbol(layer, index)}) })
				}
			}
			if err := decoder.AddLayer(layer, symbols, present); err != nil {
				t.Fatal(err)
			}
		}
		for range len(c.Layers()) + 1 {
			for _, arrive := range arrivals[len(arrivals)/2:] {
				arrive()
			}
			if _, err := decoder.Decode(); err != nil && !errors.Is(err, cmt.ErrMissing) {
				t.Fatal(err)
			}
			slices.Reverse(arrivals)
		}
		for layer, shape := range c.Layers() {
			for index := range shape.N {
				if held := decoder.Symbol(layer, index); held != nil && !bytes.Equal(held, tree.Symbol(layer, index)) {
					t.Fatalf("holds a false symbol %d in layer %d", index, layer)
				}
			}
		}
	})
}
