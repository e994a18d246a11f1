package cmt_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/cmt/ldpc"
)

// stoppingSet peels in the plainest way, and returns what is left.
func stoppingSet(p cmt.Params, shape cmt.Layer, known []bool) (missing []int) {
	matrix, known := must(p.Codes(shape.N, shape.K)).Matrix(), slices.Clone(known)
	lacks := func(symbol int32) bool { return !known[symbol] }
	for more := true; more; {
		more = false
		for e := range shape.N - shape.K {
			equation := matrix.Equation(e)
			if at := slices.IndexFunc(equation, lacks); at >= 0 && !slices.ContainsFunc(equation[at+1:], lacks) {
				known[equation[at]], more = true, true
			}
		}
	}
	for symbol := range known {
		if !known[symbol] {
			missing = append(missing, symbol)
		}
	}
	return missing
}

// arrive gives a decoder a batch with repeats and forgeries, or else samples, and marks what is true.
func arrive(t *testing.T, decoder *cmt.Decoder, tree *cmt.Tree, layer int, given [][]bool, random *rand.Rand) {
	c, n := tree.Commitment(), len(given[layer])
	if random.IntN(4) == 0 {
		for range 20 {
			q := c.RandomQuery(random)
			sample := must(tree.Sample(q))
			at := random.IntN(len(sample))
			sample[at]++
			if added, err := decoder.AddSample(q, sample); added > 0 || err == nil {
				t.Fatalf("took a sample with byte %d changed", at)
			}
			sample[at]--
			must(decoder.AddSample(q, sample))
			for l := range given {
				for _, index := range must(c.Reveals(q, l)) {
					given[l][index] = true
				}
			}
		}
		return
	}
	var indices []int
	var symbols [][]byte
	news, forged := map[int]bool{}, []float64{0, 0, 0.05}[random.IntN(3)]
	for range []int{3, n / 10, n / 4, n * 9 / 10}[random.IntN(4)] {
		index := random.IntN(n)
		symbol := tree.Symbol(layer, index)
		if random.Float64() < forged {
			symbol = append([]byte{^symbol[0]}, symbol[1:]...)
		} else if given[layer][index] = true; decoder.Symbol(layer, index) == nil {
			news[index] = true
		}
		indices, symbols = append(indices, index), append(symbols, symbol)
	}
	if added := decoder.AddSymbols(layer, indices, symbols); added != len(news) {
		t.Fatalf("%d symbols were new, not %d", len(news), added)
	}
}

func TestDecodingIsTheSameHoweverSymbolsArrive(t *testing.T) {
	outcomes := map[string]int{}
	for seed := range uint64(16) {
		random, p, data := seeded(seed), cmt.DefaultParams(), randomData(300_000)
		p.SymbolSize = []int{256, 1024, 320, 4096}[seed%4]
		tree := must(cmt.Build(p, data))
		layers := tree.Commitment().Layers()
		if seed >= 12 {
			tree = must(cmt.BuildMiscoded(p, data, 0, random.IntN(layers[0].N)))
		}
		decoder, given := tree.Commitment().NewDecoder(), make([][]bool, len(layers))
		for layer, shape := range layers {
			given[layer] = make([]bool, shape.N)
			if random.IntN(2) == 0 {
				continue
			}
			symbols, present, share := slices.Clone(tree.Layer(layer)), make([]bool, shape.N), 0.3+0.6*random.Float64()
			for index := range present {
				present[index] = random.Float64() < share
				if given[layer][index] = present[index] && random.IntN(3000) > 0; !given[layer][index] {
					symbols[index*shape.SymbolSize]++
				}
			}
			must(0, decoder.AddLayer(layer, symbols, present))
		}
		for {
			ready := decoder.Ready()
			got, err := decoder.Decode()
			outcomes[fmt.Sprintf("%T", err)]++
			stuck, isStuck := errors.AsType[*cmt.StuckError](err)
			if ready != (!isStuck || stuck.BadCode != nil) {
				t.Fatalf("seed %d: ready is %v before %v", seed, ready, err)
			}
			if miscoded, ok := errors.AsType[*cmt.IncorrectCodingError](err); ok {
				must(0, tree.Commitment().VerifyIncorrectCoding(miscoded.Proof))
				break
			}
			if !isStuck {
				if err != nil || seed >= 12 || !bytes.Equal(got.Layer(0), tree.Layer(0)) {
					t.Fatalf("seed %d: it ended with another tree: %v", seed, err)
				}
				break
			}
			if want := stoppingSet(p, layers[stuck.Layer], given[stuck.Layer]); !slices.Equal(stuck.Missing, want) {
				t.Fatalf("seed %d: %v, but the stopping set has %d", seed, err, len(want))
			}
			clear(stuck.Missing) // the list is the caller's
			arrive(t, decoder, tree, stuck.Layer, given, random)
		}
	}
	if len(outcomes) != 3 {
		t.Errorf("the trials did not end in all three ways: %v", outcomes)
	}
}

func TestAFailureOfTheCodesHidesNoMiscoding(t *testing.T) {
	tree := must(cmt.BuildMiscoded(cmt.DefaultParams(), randomData(100), 0, 200))
	for failing := range 6 {
		p, calls := cmt.DefaultParams(), 0
		p.Codes = func(n, k int) (*ldpc.Code, error) {
			if calls++; calls == failing {
				return nil, errors.New("not now")
			}
			return cmt.DefaultParams().Codes(n, k)
		}
		decoder := must(cmt.NewCommitment(p, 100, tree.Commitment().Roots())).NewDecoder()
		must(0, decoder.AddLayer(0, slices.Clone(tree.Layer(0)), slices.Repeat([]bool{true}, 256)))
		decoder.Ready()
		_, err := decoder.Decode()
		if miscoded, ok := errors.AsType[*cmt.IncorrectCodingError](err); !ok || tree.Commitment().VerifyIncorrectCoding(miscoded.Proof) != nil {
			t.Errorf("after call %d has failed: %v", failing, err)
		}
	}
}

// BenchmarkOneMoreSymbol adds one symbol to a base layer that has a third of them, and peels.
// Ready should take about as long at every size. Decode also lists what is missing.
func BenchmarkOneMoreSymbol(b *testing.B) {
	for _, mebibytes := range []int{1, 16} {
		tree := build(mebibytes << 20)
		order := seeded(1).Perm(tree.Commitment().Layers()[0].N)
		add := func(d *cmt.Decoder, index int) { d.AddSymbols(0, []int{index}, [][]byte{tree.Symbol(0, index)}) }
		start := func() *cmt.Decoder {
			d := tree.Commitment().NewDecoder()
			for layer, shape := range tree.Commitment().Layers() {
				present := slices.Repeat([]bool{layer > 0}, shape.N)
				for _, index := range order[:len(order)/3] {
					present[index%shape.N] = true
				}
				must(0, d.AddLayer(layer, slices.Clone(tree.Layer(layer)), present))
			}
			d.Ready()
			return d
		}
		for name, peel := range map[string]func(*cmt.Decoder){"Ready": func(d *cmt.Decoder) { d.Ready() }, "Decode": func(d *cmt.Decoder) { _, _ = d.Decode() }} {
			b.Run(fmt.Sprint(name, "/", mebibytes, "MiB"), func(b *testing.B) {
				d, next := start(), len(order)/3
				for b.Loop() {
					if next++; next == len(order)/2 {
						b.StopTimer()
						d, next = start(), len(order)/3
						b.StartTimer()
					}
					add(d, order[next])
					peel(d)
				}
			})
		}
	}
}
