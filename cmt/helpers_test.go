package cmt_test

import (
	"math/rand/v2"
	"testing"

	"github.com/spar-node/spar/cmt"
)

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

func randomData(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func build(size int) *cmt.Tree { return must(cmt.Build(cmt.DefaultParams(), randomData(size))) }

// decodeFrom gives a decoder the symbols that keep selects, layer by layer.
func decodeFrom(tree *cmt.Tree, keep func(layer, index int) bool) (decoded *cmt.Tree, err error) {
	decoder := tree.Commitment().NewDecoder()
	layers := tree.Commitment().Layers()
	for layer := len(layers) - 1; layer >= 0; layer-- {
		var indices []int
		var symbols [][]byte
		for index := range layers[layer].N {
			if keep(layer, index) {
				indices, symbols = append(indices, index), append(symbols, tree.Symbol(layer, index))
			}
		}
		decoder.AddSymbols(layer, indices, symbols)
		decoded, err = decoder.Decode()
	}
	return decoded, err
}

// eachChangedByte calls check with every byte of data changed in turn, and with
// data cut short and extended.
func eachChangedByte(t *testing.T, data []byte, check func([]byte) error) {
	t.Helper()
	if err := check(data); err != nil {
		t.Fatalf("the unchanged bytes fail: %v", err)
	}
	random := seeded(7)
	for i := range data {
		change := byte(1 + random.IntN(255))
		data[i] ^= change
		if check(data) == nil {
			t.Fatalf("verifies with byte %d changed", i)
		}
		data[i] ^= change
	}
	if check(data[:len(data)-1]) == nil || check(append(data, 0)) == nil || check(nil) == nil {
		t.Fatal("verifies at another length")
	}
}
