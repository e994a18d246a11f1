package cmt_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"testing"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/coding/stopping"
)

func TestDecodeFromSamplesAlone(t *testing.T) {
	for _, size := range []int{0, 1, 16_384, 16_385, 300_000} {
		tree, random := build(size), seeded(8)
		c := tree.Commitment()
		decoder := c.NewDecoder()
		decoded, err := decoder.Decode()
		for taken := 0; errors.Is(err, cmt.ErrMissing) && taken < 2*c.Layers()[0].N; taken += 35 {
			for range 35 {
				q := c.RandomQuery(random)
				must(decoder.AddSample(q, must(tree.Sample(q))))
			}
			decoded, err = decoder.Decode()
		}
		if err != nil || !bytes.Equal(decoded.Data(), tree.Data()) {
			t.Fatalf("%d bytes did not come back: %v", size, err)
		}
		q := c.RandomQuery(random)
		if added := must(decoder.AddSample(q, must(decoded.Sample(q)))); added != 0 {
			t.Errorf("%d symbols were new to a finished decoder", added)
		}
	}
}

func TestDecoderKeepsOnlyCommittedSymbols(t *testing.T) {
	tree := build(20_000)
	decoder := tree.Commitment().NewDecoder()
	good := tree.Symbol(1, 5)
	indices := []int{4, 5, 5, 5, -1, 256}
	if added := decoder.AddSymbols(1, indices, [][]byte{good, good[1:], good, good, good, good}); added != 1 {
		t.Errorf("kept %d symbols, want 1", added)
	}
	if added := decoder.AddSymbols(0, []int{0}, [][]byte{tree.Symbol(0, 0)}); added != 0 {
		t.Error("kept a symbol whose hash it does not hold")
	}
	if decoder.Symbol(1, 4) != nil || !bytes.Equal(decoder.Symbol(1, 5), good) {
		t.Error("holds the wrong symbols")
	}
}

func TestMiscodingIsProvedInEveryLayer(t *testing.T) {
	params, data, random := cmt.DefaultParams(), randomData(1<<20), seeded(9)
	honest := must(cmt.Build(params, data)).Commitment()
	for layer, shape := range honest.Layers() {
		for _, bad := range []int{random.IntN(shape.K), shape.K + random.IntN(shape.N-shape.K)} {
			tree := must(cmt.BuildMiscoded(params, data, layer, bad))
			for name, keep := range map[string]func(l, i int) bool{
				"all present":       func(int, int) bool { return true },
				"bad symbol hidden": func(l, i int) bool { return l != layer || i != bad },
				"a third lost":      func(_, i int) bool { return i%3 != 0 },
			} {
				_, err := decodeFrom(tree, keep)
				found, ok := errors.AsType[*cmt.IncorrectCodingError](err)
				if !ok || found.Proof.Layer != layer {
					t.Fatalf("layer %d, symbol %d, %s: got %v", layer, bad, name, err)
				}
				encoded := found.Proof.Bytes()
				proof := must(cmt.ParseIncorrectCodingProof(encoded))
				if err := tree.Commitment().VerifyIncorrectCoding(proof); err != nil || len(encoded) > 13_000 {
					t.Errorf("layer %d: a proof of %d bytes: %v", layer, len(encoded), err)
				}
				if honest.VerifyIncorrectCoding(proof) == nil {
					t.Errorf("layer %d: the proof condemns the honest tree", layer)
				}
			}
		}
	}
}

func TestNoChangedByteOfAProofVerifies(t *testing.T) {
	tree := must(cmt.BuildMiscoded(cmt.DefaultParams(), randomData(1<<15), 0, 300))
	_, err := decodeFrom(tree, func(int, int) bool { return true })
	found, _ := errors.AsType[*cmt.IncorrectCodingError](err)
	eachChangedByte(t, found.Proof.Bytes(), func(b []byte) error {
		proof, err := cmt.ParseIncorrectCodingProof(b)
		if err != nil {
			return err
		}
		return tree.Commitment().VerifyIncorrectCoding(proof)
	})
}

func TestBadCode(t *testing.T) {
	params := cmt.DefaultParams()
	params.UndecodableRatio = 0.25
	set := stopping.Search(must(params.Codes(256, 64)), 63, 20_000_000, seeded(10))
	tree := must(cmt.Build(params, randomData(40_000)))
	_, err := decodeFrom(tree, func(layer, index int) bool { return layer != 2 || !slices.Contains(set, index) })
	stuck, ok := errors.AsType[*cmt.StuckError](err)
	if !ok || stuck.BadCode == nil || !slices.Equal(stuck.BadCode.StoppingSet, set) {
		t.Fatalf("hiding %d symbols gave %v", len(set), err)
	}
	c := tree.Commitment()
	if err := c.VerifyBadCode(must(cmt.ParseBadCodeProof(stuck.BadCode.Bytes()))); err != nil {
		t.Fatal(err)
	}
	if build(40_000).Commitment().VerifyBadCode(stuck.BadCode) == nil {
		t.Error("a set above α* verifies")
	}
	for name, proof := range map[string]cmt.BadCodeProof{
		"empty":         {Layer: 2},
		"other layer":   {Layer: 1, StoppingSet: set},
		"no such layer": {Layer: 3, StoppingSet: set},
		"part":          {Layer: 2, StoppingSet: set[:10]},
		"doubled":       {Layer: 2, StoppingSet: []int{7, 7}},
		"out of range":  {Layer: 2, StoppingSet: []int{256}},
	} {
		if err := c.VerifyBadCode(&proof); !errors.Is(err, cmt.ErrInvalid) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestBadParamsAreRefused(t *testing.T) {
	for name, change := range map[string]func(*cmt.Params){
		"no symbol size":  func(p *cmt.Params) { p.SymbolSize = 0 },
		"NaN rate":        func(p *cmt.Params) { p.Rate = math.NaN() },
		"uneven batch":    func(p *cmt.Params) { p.Batch = 9 },
		"never converges": func(p *cmt.Params) { p.Batch = 4 },
		"negative roots":  func(p *cmt.Params) { p.Roots = -4 },
		"ratio of one":    func(p *cmt.Params) { p.UndecodableRatio = 1 },
		"no codes":        func(p *cmt.Params) { p.Codes = nil },
		"wrong code":      func(p *cmt.Params) { p.Codes = wrongSizeCodes },
	} {
		params := cmt.DefaultParams()
		change(&params)
		if _, err := cmt.Build(params, nil); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
	if _, err := cmt.DefaultParams().Layers(math.MaxInt); err == nil {
		t.Error("accepted the largest size")
	}
}

func TestAddLayerRepairsInPlaceAndDropsFalseSymbols(t *testing.T) {
	tree, random := build(200_000), seeded(12)
	decoder := tree.Commitment().NewDecoder()
	var base []byte
	for layer, shape := range slices.Backward(tree.Commitment().Layers()) {
		base = slices.Clone(tree.Layer(layer))
		present := make([]bool, shape.N)
		for index := range present {
			if present[index] = random.IntN(10) > 1; !present[index] || random.IntN(10) == 0 {
				base[index*shape.SymbolSize+7]++
			}
		}
		if decoder.AddLayer(layer, base[1:], present) == nil || decoder.AddLayer(layer, base, present) != nil || decoder.AddLayer(layer, base, present) == nil {
			t.Fatalf("layer %d: want only the second offer taken", layer)
		}
	}
	if _, err := decoder.Decode(); err != nil || !bytes.Equal(base, tree.Layer(0)) {
		t.Errorf("the buffer is not repaired: %v", err)
	}
}

// AddLayer has a quick way of its own, which must end as symbol-by-symbol decoding does.
func TestAddLayerAgreesWithAddSymbols(t *testing.T) {
	params, data, random := cmt.DefaultParams(), randomData(50_000), seeded(13)
	outcomes := map[string]int{}
	for trial := range 150 {
		tree := must(cmt.Build(params, data))
		if trial%3 == 0 {
			tree = must(cmt.BuildMiscoded(params, data, random.IntN(3), random.IntN(256)))
		}
		decoder, good := tree.Commitment().NewDecoder(), map[[2]int]bool{}
		for layer, shape := range tree.Commitment().Layers() {
			symbols, present := slices.Clone(tree.Layer(layer)), make([]bool, shape.N)
			lost, forged := []float64{0, 0.3, 0.3, 0.3, 0.6}[random.IntN(5)], []float64{0, 0, 0.01}[random.IntN(3)]
			for index := range present {
				present[index] = random.Float64() >= lost
				if good[[2]int{layer, index}] = present[index] && random.Float64() >= forged; !good[[2]int{layer, index}] {
					symbols[index*shape.SymbolSize+random.IntN(shape.SymbolSize)]++
				}
			}
			if err := decoder.AddLayer(layer, symbols, present); err != nil {
				t.Fatal(err)
			}
		}
		got, err := decoder.Decode()
		_, want := decodeFrom(tree, func(layer, index int) bool { return good[[2]int{layer, index}] })
		if fmt.Sprint(err) != fmt.Sprint(want) || err == nil && !bytes.Equal(got.Layer(0), tree.Layer(0)) {
			t.Fatalf("trial %d: got %v, want %v", trial, err, want)
		}
		outcomes[fmt.Sprintf("%T", err)]++
	}
	if len(outcomes) != 3 {
		t.Errorf("the trials did not end in all three ways: %v", outcomes)
	}
}

func TestBuildLeavesNothingOfUsedMemory(t *testing.T) {
	for _, size := range []int{0, 1000, 300_000} {
		want := build(size)
		for range 10 {
			runtime.KeepAlive(bytes.Repeat([]byte{0xa5}, 8*len(want.Layer(0))))
			runtime.GC()
			tree := build(size)
			if padding := tree.Layer(0)[size : len(tree.Layer(0))/4]; bytes.Count(padding, []byte{0}) != len(padding) {
				t.Fatalf("the padding after %d bytes is not zero", size)
			}
			if !slices.Equal(tree.Commitment().Roots(), want.Commitment().Roots()) {
				t.Fatalf("%d bytes gave two trees", size)
			}
		}
	}
}
