package treedir

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spar-node/spar/cmd/cmt/internal/bulk"
	"github.com/spar-node/spar/cmt"
)

// Load returns a decoder that holds the stored symbols and has not peeled: what a
// server with this directory could prove.
func (d *Dir) Load(meter *bulk.Meter) *cmt.Decoder {
	meter.Begin("reading", d.size())
	decoder := d.Commitment.NewDecoder()
	for layer := range slices.Backward(d.Commitment.Layers()) {
		content := d.read(layer, meter)
		indices, symbols := make([]int, 0, len(content.present)), make([][]byte, 0, len(content.present))
		for index, present := range content.present {
			if present {
				indices, symbols = append(indices, index), append(symbols, content.symbol(index))
			}
		}
		decoder.AddSymbols(layer, indices, symbols)
	}
	return decoder
}

// Decode rebuilds the tree, and fails as [cmt.Decoder.Decode] does.
func (d *Dir) Decode(meter *bulk.Meter) (*cmt.Tree, error) {
	tree, err := d.decodeFromTheTop(meter)
	if stuck, ok := errors.AsType[*cmt.StuckError](err); ok && stuck.Layer > 0 {
		meter.Begin("rebuilding the upper layers", 0)
		if tree := d.rebuildFromTheBase(); tree != nil {
			d.warn(fmt.Sprintf("too little is left of layer %d; rebuilt it from layer 0", stuck.Layer))
			return tree, nil
		}
	}
	return tree, err
}

func (d *Dir) decodeFromTheTop(meter *bulk.Meter) (*cmt.Tree, error) {
	meter.Begin("reading", d.size())
	decoder := d.Commitment.NewDecoder()
	marks, stored := make([]held, len(d.Commitment.Layers())), make([]int, len(d.Commitment.Layers()))
	for layer := range marks {
		marks[layer] = d.read(layer, meter)
		stored[layer] = marks[layer].count()
		if err := decoder.AddLayer(layer, marks[layer].symbols, marks[layer].present); err != nil {
			return nil, err
		}
	}
	meter.Begin("decoding", 0)
	tree, err := decoder.Decode()
	for searched := len(marks); ; {
		stuck, ok := errors.AsType[*cmt.StuckError](err)
		if !ok || stuck.Layer == searched {
			break
		}
		searched = stuck.Layer
		if found := d.search(decoder, stuck); found > 0 {
			d.warn(fmt.Sprintf("found %d symbols of layer %d by their hashes", found, searched))
			tree, err = decoder.Decode()
		}
	}
	for layer := range marks {
		if wrong := stored[layer] - marks[layer].count(); wrong > 0 {
			d.warn(fmt.Sprintf("left out %d symbols of layer %d that do not match their hashes", wrong, layer))
		}
	}
	return tree, err
}
