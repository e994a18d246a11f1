package cmt_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"math/bits"
	"slices"
	"testing"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/cmt/ldpc"
)

// ringCodes generalises the paper's Example 1: parity i is data i plus data i+1.
func ringCodes(n, k int) (*ldpc.Code, error) {
	equations := make([][]int, k)
	for i := range equations {
		equations[i] = []int{i, (i + 1) % k, k + i}
	}
	return ldpc.New(n, equations)
}

func TestExampleOneHasUndecodableRatioThreeEighths(t *testing.T) {
	params := cmt.Params{SymbolSize: 1, Rate: 0.5, Batch: 4, Roots: 8, UndecodableRatio: 3.0 / 8, Codes: ringCodes}
	tree := must(cmt.Build(params, []byte{1, 2, 4, 8}))
	for i, want := range []byte{1, 2, 4, 8, 1 ^ 2, 2 ^ 4, 4 ^ 8, 8 ^ 1} {
		if got := tree.Symbol(0, i)[0]; got != want {
			t.Errorf("c%d = %d, want %d", i, got, want)
		}
	}
	least := 8
	for hidden := range uint(256) {
		_, err := decodeFrom(tree, func(_, index int) bool { return hidden>>index&1 == 0 })
		if stuck, ok := errors.AsType[*cmt.StuckError](err); ok {
			least = min(least, bits.OnesCount(hidden))
			if stuck.BadCode != nil {
				t.Errorf("hiding %08b gave a bad-code proof at the code's true ratio", hidden)
			}
		} else if err != nil {
			t.Fatal(err)
		}
	}
	if least != 3 {
		t.Errorf("α = %d/8, want 3/8", least)
	}
}

func TestFigureTwoTree(t *testing.T) {
	params := cmt.Params{SymbolSize: 10, Rate: 0.5, Batch: 4, Roots: 4, Codes: ringCodes}
	data := randomData(160)
	tree := must(cmt.Build(params, data))
	layers := tree.Commitment().Layers()
	want := []cmt.Layer{{N: 32, K: 16, SymbolSize: 10}, {N: 16, K: 8, SymbolSize: 128}, {N: 8, K: 4, SymbolSize: 128}, {N: 4, K: 2, SymbolSize: 128}}
	if !slices.Equal(layers, want) {
		t.Fatalf("layers are %v, want %v", layers, want)
	}
	for layer, below := range layers[:3] {
		for j := range layers[layer+1].K {
			var batch []byte // two data symbols, then two parity symbols
			for _, index := range []int{2 * j, 2*j + 1, below.K + 2*j, below.K + 2*j + 1} {
				hash := sha256.Sum256(tree.Symbol(layer, index))
				batch = append(batch, hash[:]...)
			}
			if !bytes.Equal(tree.Symbol(layer+1, j), batch) {
				t.Errorf("symbol %d of layer %d is not an interleaved batch", j, layer+1)
			}
		}
	}
	for i, root := range tree.Commitment().Roots() {
		if root != sha256.Sum256(tree.Symbol(3, i)) {
			t.Errorf("root %d is not the hash of its symbol", i)
		}
	}
	decoded := must(decodeFrom(tree, func(_, index int) bool { return index != 1 }))
	if !bytes.Equal(decoded.Data(), data) {
		t.Error("decoded other data")
	}
}

func TestRateOneIsAClassicMerkleTree(t *testing.T) {
	var root func([]byte) cmt.Hash
	root = func(data []byte) cmt.Hash {
		if len(data) == 50 {
			return sha256.Sum256(data)
		}
		left, right := root(data[:len(data)/2]), root(data[len(data)/2:])
		return sha256.Sum256(append(left[:], right[:]...))
	}
	for height := range 7 {
		data := randomData(50 << height)
		tree := must(cmt.Build(cmt.Params{SymbolSize: 50, Rate: 1, Batch: 2, Roots: 1}, data))
		c := tree.Commitment()
		if got := c.Roots(); len(got) != 1 || got[0] != root(data) {
			t.Errorf("height %d: not the classic root", height)
		}
		q := c.RandomQuery(seeded(1))
		sample := must(tree.Sample(q))
		if err := c.VerifySample(q, sample); err != nil || len(sample) != 50+32*height {
			t.Errorf("height %d: a sample of %d bytes: %v", height, len(sample), err)
		}
	}
}

func TestSamplingCostMatchesTheFormula(t *testing.T) {
	const formula, nodes = 96_320, 200
	params, tree, random := cmt.DefaultParams(), build(1<<20), seeded(2)
	samples := params.Samples(0.99)
	if samples != 35 {
		t.Fatalf("%d samples for 99%%, want 35", samples)
	}
	total := 0
	for range nodes * samples {
		total += len(must(tree.Sample(tree.Commitment().RandomQuery(random))))
	}
	if ratio := float64(total) / nodes / formula; ratio < 0.99 || ratio > 1.01 {
		t.Errorf("a light node fetches %.3f times the formula", ratio)
	}
}
