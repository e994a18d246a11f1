package cmt_test

import (
	"bytes"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"testing"

	"github.com/spar-node/spar/cmt"
)

// drawTree draws parameters, a size at the edge of a layer or symbol, and maybe a fault.
func drawTree(seed uint64) (tree *cmt.Tree, miscoded bool) {
	random, p := seeded(seed), cmt.DefaultParams()
	p.SymbolSize = []int{1, 33, 64, 256, 512, 1024, 2048, 4096, 4160}[random.IntN(9)]
	if shape := random.IntN(8); shape < 3 {
		p.Rate, p.Batch = []float64{0.5, 0.125, 0.25}[shape], []int{4, 16, 16}[shape]
	}
	full := int(p.Rate*256) * p.SymbolSize << random.IntN(4)
	data := randomData([]int{0, 1, p.SymbolSize, full/2 + 1, full - 1, full}[random.IntN(6)])
	layers := must(p.Layers(len(data)))
	if layer := random.IntN(len(layers)); random.IntN(2) == 0 {
		return must(cmt.BuildMiscoded(p, data, layer, random.IntN(layers[layer].N))), true
	}
	return must(cmt.Build(p, data)), false
}

// outcomeOf gives a decoder the same symbols in one of three ways, and says how it ends.
func outcomeOf(t *testing.T, tree *cmt.Tree, miscoded bool, seed uint64, way int) (kind, proof string) {
	c, random := tree.Commitment(), seeded(seed)
	decoder, share := c.NewDecoder(), []float64{0.5, 0.62, 0.8, 1}[random.IntN(4)]
	for layer, shape := range slices.Backward(c.Layers()) {
		buf, present := slices.Clone(tree.Layer(layer)), make([]bool, shape.N)
		var indices []int
		var symbols [][]byte
		for _, index := range random.Perm(shape.N) {
			symbol := buf[index*shape.SymbolSize:][:shape.SymbolSize]
			if present[index] = random.Float64() < share; !present[index] || random.IntN(500) == 0 {
				symbol[len(symbol)-1]++
			}
			if present[index] {
				indices, symbols = append(indices, index), append(symbols, symbol)
			}
		}
		if way == 0 {
			must(0, decoder.AddLayer(layer, buf, present))
			continue
		}
		for step := []int{shape.N, 7}[way-1]; len(indices) > 0; decoder.Ready() {
			count := min(step, len(indices))
			decoder.AddSymbols(layer, indices[:count], symbols[:count])
			indices, symbols = indices[count:], symbols[count:]
		}
	}
	decoder.Ready()
	got, err := decoder.Decode()
	if stuck, ok := errors.AsType[*cmt.StuckError](err); ok {
		return fmt.Sprint(stuck.Layer, stuck.Missing), ""
	}
	if broken, ok := errors.AsType[*cmt.IncorrectCodingError](err); ok && miscoded {
		must(0, c.VerifyIncorrectCoding(must(cmt.ParseIncorrectCodingProof(broken.Proof.Bytes()))))
		return "miscoded", string(broken.Proof.Bytes())
	}
	if err != nil || miscoded || !bytes.Equal(got.Layer(0), tree.Layer(0)) {
		t.Fatalf("seed %d, way %d: miscoded: %v; it ends with %v", seed, way, miscoded, err)
	}
	return "decoded", ""
}

func TestNoShapeOrCountOfCoresChangesTheOutcome(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for seed := range uint64(40) {
		runtime.GOMAXPROCS(1)
		tree, miscoded := drawTree(seed)
		var kinds, proofs [3]string
		for way := range kinds {
			kinds[way], proofs[way] = outcomeOf(t, tree, miscoded, seed, way)
		}
		if kinds[1] != kinds[0] || kinds[2] != kinds[0] {
			t.Errorf("seed %d: the ways end in %.40q", seed, kinds)
		}
		runtime.GOMAXPROCS(5)
		if again, _ := drawTree(seed); !slices.Equal(again.Commitment().Roots(), tree.Commitment().Roots()) {
			t.Errorf("seed %d: five cores build another tree", seed)
		}
		for way := range kinds {
			if kind, proof := outcomeOf(t, tree, miscoded, seed, way); kind != kinds[way] || proof != proofs[way] {
				t.Errorf("seed %d, way %d: five cores end otherwise", seed, way)
			}
		}
	}
}
