// Package lab measures the codec, and runs the paper's experiments. The daemon does
// not use it.
package lab

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"github.com/spar-node/spar/cmt"
)

const (
	// lost is the share of every layer that a decoder starts without.
	lost = 0.4

	// maxTwice is the largest block that is decoded into a second tree.
	maxTwice = 256 << 20
)

// A Timing holds medians, in seconds.
type Timing struct {
	Size       int     `json:"size"`
	SymbolSize int     `json:"symbol_size"`
	Build      float64 `json:"build_s"`

	// Decode is through AddLayer, as in cmt decode. DecodeSymbols is through AddSymbols, as in
	// a node, and is 0 for a block that is too large to hold two trees of.
	Decode        float64 `json:"decode_s"`
	DecodeSymbols float64 `json:"decode_symbols_s"`

	// Yardstick is one core calling crypto/sha256 on 8 times the size, 256 bytes at a time.
	Yardstick float64 `json:"yardstick_s"`

	// Setup is drawing and building the codes, which happens once.
	Setup float64 `json:"setup_s"`

	// Memory is the most that the process has held so far, in bytes, or 0 if unknown.
	Memory int `json:"peak_memory"`
}

// runsFor spends a few seconds on a size.
func runsFor(size int) int { return min(101, max(3, (256<<20)/max(size, 1))) | 1 }

func randomBlock(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // never fails
	return data
}

// stopwatch gathers the times of one step.
type stopwatch []float64

func (s *stopwatch) time(step func() error) error {
	start := time.Now()
	err := step()
	*s = append(*s, time.Since(start).Seconds())
	return err
}

func (s stopwatch) median() float64 {
	if len(s) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(s))[len(s)/2]
}

var sink [sha256.Size]byte //nolint:unused // written so that the hashing cannot be optimised away

func yardstick(data []byte) error {
	for range 8 {
		for piece := range slices.Chunk(data, 256) {
			sink = sha256.Sum256(piece)
		}
	}
	return nil
}

// Bench times building and decoding a block of one size. The steps take turns, so that a
// busy machine slows them alike.
func Bench(p cmt.Params, size int) (Timing, error) { return bench(p, size, runsFor(size)) }

func bench(p cmt.Params, size, runs int) (Timing, error) {
	data := randomBlock(size)
	p.Codes = cmt.SeededCodes("cmt")
	var setup, build, byLayers, bySymbols, yard stopwatch
	if err := setup.time(func() error { return buildCodes(p, size) }); err != nil {
		return Timing{}, err
	}
	decode := func(watch *stopwatch, decoder func() (*cmt.Tree, error)) error {
		var tree *cmt.Tree
		err := watch.time(func() (err error) { tree, err = decoder(); return err })
		if errors.Is(err, cmt.ErrMissing) {
			*watch = (*watch)[:len(*watch)-1] // a small layer was unlucky, and that is not a decode
		} else if err != nil || !bytes.Equal(tree.Data(), data) {
			return errors.Join(errors.New("the block did not come back"), err)
		}
		return nil
	}
	random := rand.New(rand.NewPCG(1, 1))
	for len(byLayers) < runs {
		_ = yard.time(func() error { return yardstick(data) })
		runtime.GC() // frees the last round's trees
		var tree *cmt.Tree
		if err := build.time(func() (err error) { tree, err = cmt.Build(p, data); return err }); err != nil {
			return Timing{}, err
		}
		present := erase(tree, random)
		if size <= maxTwice {
			if err := decode(&bySymbols, symbolDecoder(tree, present)); err != nil {
				return Timing{}, err
			}
		}
		if err := decode(&byLayers, func() (*cmt.Tree, error) { return repair(tree, present) }); err != nil {
			return Timing{}, err
		}
	}
	return Timing{size, p.SymbolSize, build.median(), byLayers.median(), bySymbols.median(), yard.median(), setup[0], peakMemory()}, nil
}

func buildCodes(p cmt.Params, size int) error {
	layers, err := p.Layers(size)
	for _, shape := range layers {
		code, err := p.Codes(shape.N, shape.K)
		if err != nil {
			return err
		}
		code.Encode(nil)
	}
	return err
}

// choose marks all but exactly the lost share of n, at random.
func choose(n int, random *rand.Rand) []bool {
	present, toLose := make([]bool, n), int(lost*float64(n))
	for i := range present {
		if present[i] = random.IntN(n-i) >= toLose; !present[i] {
			toLose--
		}
	}
	return present
}

// erase wipes symbols from the tree's own memory, and returns which are left.
func erase(tree *cmt.Tree, random *rand.Rand) (present [][]bool) {
	for layer, shape := range tree.Commitment().Layers() {
		present = append(present, choose(shape.N, random))
		for index, kept := range present[layer] {
			if !kept {
				clear(tree.Symbol(layer, index))
			}
		}
	}
	return present
}

func repair(erased *cmt.Tree, present [][]bool) (*cmt.Tree, error) {
	decoder := erased.Commitment().NewDecoder()
	for layer := range present {
		if err := decoder.AddLayer(layer, erased.Layer(layer), present[layer]); err != nil {
			return nil, err
		}
	}
	return decoder.Decode()
}

// symbolDecoder lists the symbols that are present. Its result does what a node does with
// them: it gives a new decoder one layer at a time, and decodes after each.
func symbolDecoder(erased *cmt.Tree, present [][]bool) func() (*cmt.Tree, error) {
	indices, symbols := make([][]int, len(present)), make([][][]byte, len(present))
	for layer, marks := range present {
		indices[layer], symbols[layer] = make([]int, 0, len(marks)), make([][]byte, 0, len(marks))
		for index, kept := range marks {
			if kept {
				indices[layer], symbols[layer] = append(indices[layer], index), append(symbols[layer], erased.Symbol(layer, index))
			}
		}
	}
	return func() (tree *cmt.Tree, err error) {
		decoder := erased.Commitment().NewDecoder()
		for layer := range slices.Backward(present) {
			decoder.AddSymbols(layer, indices[layer], symbols[layer])
			tree, err = decoder.Decode()
		}
		return tree, err
	}
}
