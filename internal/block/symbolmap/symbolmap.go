// Package symbolmap describes which symbols of a block's tree a node has, for the dashboard.
package symbolmap

import "github.com/spar-node/spar/cmt"

// The states of a symbol.
const (
	Blank    = '.' // a light node does not ask for it
	Sampled  = 's'
	Received = 'r'
	Peeled   = 'p'
	Encoded  = 'e' // computed from the whole block
	Missing  = 'm'
)

const maxCells = 1024

// A Layer has a letter for each cell. In a large layer a cell stands for a run of
// symbols, and shows the first that is not blank.
type Layer struct {
	Symbols int    `json:"symbols"`
	Cells   string `json:"cells"`
}

// Draw returns the layers from the base up.
func Draw(layers []cmt.Layer, state func(layer, index int) byte) (drawn []Layer) {
	for layer, shape := range layers {
		cells := make([]byte, min(shape.N, maxCells))
		run := shape.N / len(cells)
		for i := range cells {
			cells[i] = Blank
			for index := i * run; index < (i+1)*run && cells[i] == Blank; index++ {
				cells[i] = state(layer, index)
			}
		}
		drawn = append(drawn, Layer{shape.N, string(cells)})
	}
	return drawn
}
