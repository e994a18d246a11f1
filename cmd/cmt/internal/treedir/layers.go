package treedir

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/atomicfile"
	"github.com/spar-node/spar/internal/base/codec"
)

const layerMagic = "CMTL"

// held lists the symbols of a layer that are not lost, in order.
type held struct {
	indices []int
	symbols [][]byte
}

func (h *held) add(index int, symbol []byte) {
	h.indices, h.symbols = append(h.indices, index), append(h.symbols, symbol)
}

func (d *Dir) layerPath(layer int) string {
	return filepath.Join(d.path, fmt.Sprintf("layer-%d", layer))
}

func (d *Dir) writeLayer(layer int, h held) error {
	b := make([]byte, 0, 16+len(h.symbols)*(d.Commitment.Layers()[layer].SymbolSize+2))
	b = codec.AppendSet(append(append(b, layerMagic...), formatVersion), h.indices)
	for _, symbol := range h.symbols {
		b = append(b, symbol...)
	}
	return atomicfile.Write(d.layerPath(layer), b, 0o644)
}

// readLayer counts a file that is gone as a layer that is wholly lost.
func (d *Dir) readLayer(layer int) (held, error) {
	data, err := os.ReadFile(d.layerPath(layer))
	if errors.Is(err, fs.ErrNotExist) {
		return held{}, nil
	} else if err != nil {
		return held{}, err
	}
	shape := d.Commitment.Layers()[layer]
	r := newFileReader("layer", layerMagic, data)
	var h held
	for _, index := range r.Set(shape.N) {
		if index >= shape.N {
			r.Fail("it belongs to a larger tree")
		}
		h.add(index, r.Take(shape.SymbolSize))
	}
	if err := r.Finish(); err != nil {
		return held{}, fmt.Errorf("%s: %w", d.layerPath(layer), err)
	}
	return h, nil
}

// Erase loses a share of every layer's positions, chosen by seed. It returns how
// many symbols each layer has left.
func (d *Dir) Erase(fraction float64, seed uint64) ([]int, error) {
	layers := d.Commitment.Layers()
	kept := make([]held, len(layers))
	for layer, shape := range layers {
		before, err := d.readLayer(layer)
		if err != nil {
			return nil, err
		}
		rank := rand.New(rand.NewPCG(seed, uint64(shape.N))).Perm(shape.N)
		for i, index := range before.indices {
			if rank[index] >= int(fraction*float64(shape.N)) {
				kept[layer].add(index, before.symbols[i])
			}
		}
	}
	left := make([]int, len(layers))
	for layer := range layers {
		if err := d.writeLayer(layer, kept[layer]); err != nil {
			return nil, err
		}
		left[layer] = len(kept[layer].indices)
	}
	return left, nil
}

// Load returns a decoder that holds the stored symbols and has not peeled: what a
// server with this directory could prove.
func (d *Dir) Load() (*cmt.Decoder, error) {
	decoder := d.Commitment.NewDecoder()
	for layer := len(d.Commitment.Layers()) - 1; layer >= 0; layer-- {
		h, err := d.readLayer(layer)
		if err != nil {
			return nil, err
		}
		decoder.AddSymbols(layer, h.indices, h.symbols)
	}
	return decoder, nil
}

// Decode rebuilds the tree, and fails as [cmt.Decoder.Decode] does. It also
// returns how many stored symbols did not match their hash and were left out.
func (d *Dir) Decode() (tree *cmt.Tree, damaged int, err error) {
	decoder := d.Commitment.NewDecoder()
	for layer := len(d.Commitment.Layers()) - 1; ; layer-- {
		h, err := d.readLayer(layer)
		if err != nil {
			return nil, damaged, err
		}
		damaged += len(h.indices) - decoder.AddSymbols(layer, h.indices, h.symbols)
		tree, err := decoder.Decode()
		if stuck, ok := errors.AsType[*cmt.StuckError](err); !ok || stuck.Layer == layer {
			return tree, damaged, err
		}
	}
}
