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
	meter.Begin("reading", d.size())
	layers := make([]held, len(d.Commitment.Layers()))
	for layer := range layers {
		layers[layer] = d.read(layer, meter)
	}
	meter.Begin("decoding", 0)
	tree, err := d.decodeFromTheTop(layers)
	stuck, ok := errors.AsType[*cmt.StuckError](err)
	if !ok {
		return tree, err
	}
	meter.Begin("rebuilding", 0)
	if stuck.Layer > 0 {
		tree = d.rebuildFromTheBase()
	} else if stuck.Missing[0] >= d.Commitment.Layers()[0].K { // peeling can stop short of parity that the data fix
		tree = d.rebuildFromData(layers[0].symbols)
	}
	if tree == nil {
		return nil, err
	}
	d.warn(fmt.Sprintf("too little is left of layer %d; rebuilt it from the data", stuck.Layer))
	return tree, nil
}

// decodeFromTheTop repairs the layers in place.
func (d *Dir) decodeFromTheTop(layers []held) (*cmt.Tree, error) {
	decoder, stored := d.Commitment.NewDecoder(), make([]int, len(layers))
	for layer, content := range layers {
		stored[layer] = content.count()
		if err := decoder.AddLayer(layer, content.symbols, content.present); err != nil {
			return nil, err
		}
	}
	tree, err := decoder.Decode()
	for searched := len(layers); ; {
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
	for layer, content := range layers {
		if wrong := stored[layer] - content.count(); wrong > 0 {
			d.warn(fmt.Sprintf("left out %d symbols of layer %d that do not match their hashes", wrong, layer))
		}
	}
	return tree, err
}
