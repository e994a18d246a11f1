package cmt

import (
	"crypto/sha256"
	"fmt"

	"github.com/spar-node/spar/internal/parallel"
)

// A Decoder rebuilds a tree from some of its symbols, from the top layer down.
// It keeps only symbols that match their committed hash, so input needs no
// trust. Add symbols and call Decode as often as they arrive.
//
// A Decoder is not safe for concurrent use.
type Decoder struct {
	commitment *Commitment
	layers     []*partialLayer // nil until a layer is touched
	current    int             // the highest layer not yet decoded and checked
	peeler     *peeler         // of the current layer
	proof      *IncorrectCodingProof
}

// NewDecoder returns a decoder that holds no symbol yet.
func (c *Commitment) NewDecoder() *Decoder {
	return &Decoder{commitment: c, layers: make([]*partialLayer, len(c.layers)), current: c.top()}
}

// AddSample verifies a sample and keeps its symbols. It returns how many of
// them were new.
func (d *Decoder) AddSample(q Query, s Sample) (int, error) {
	opened, err := d.commitment.openSample(q, s)
	added := 0
	for _, symbol := range opened {
		if layer := d.layer(symbol.layer); !layer.known[symbol.index] {
			copy(layer.symbols.At(symbol.index), symbol.value)
			d.markKnown(symbol.layer, symbol.index)
			added++
		}
	}
	return added, err
}

// AddSymbols offers bare symbols of one layer: symbols[i] for position
// indices[i]. It keeps those that match a hash which the decoder already holds,
// and returns how many were new. It holds all hashes of the layer at which
// Decode stopped.
func (d *Decoder) AddSymbols(layer int, indices []int, symbols [][]byte) int {
	c := d.commitment
	matches := make([]bool, min(len(indices), len(symbols)))
	parallel.For(len(matches), hashGrain, func(lo, hi int) {
		for i := lo; i < hi; i++ {
			if c.has(layer, indices[i]) && len(symbols[i]) == c.layers[layer].SymbolSize {
				want, ok := c.committedHash(d.Symbol, layer, indices[i])
				matches[i] = ok && sha256.Sum256(symbols[i]) == want
			}
		}
	})
	added := 0
	for i, match := range matches {
		if match && !d.layer(layer).known[indices[i]] {
			copy(d.layers[layer].symbols.At(indices[i]), symbols[i])
			d.markKnown(layer, indices[i])
			added++
		}
	}
	return added
}

// Decode peels as far as the symbols at hand allow. It returns the tree once
// every symbol matches its hash and every parity equation holds. Otherwise the
// error is an [*IncorrectCodingError], which is final, or a [*StuckError].
func (d *Decoder) Decode() (*Tree, error) {
	c := d.commitment
	for d.proof == nil && d.current >= 0 {
		layer := d.layer(d.current)
		if d.peeler == nil {
			code, err := c.params.code(c.layers[d.current].N)
			if err != nil {
				return nil, err
			}
			d.peeler = newPeeler(code, layer)
		}
		broken := d.peeler.peel(func(index int) Hash {
			hash, _ := c.committedHash(d.Symbol, d.current, index)
			return hash
		})
		if broken >= 0 {
			proof, err := d.proveIncorrectCoding(broken)
			if err != nil {
				return nil, err
			}
			d.proof = proof
			break
		}
		if layer.missing > 0 {
			return nil, d.stuck()
		}
		d.current, d.peeler = d.current-1, nil
	}
	if d.proof != nil {
		return nil, &IncorrectCodingError{d.proof}
	}
	tree := &Tree{commitment: c}
	for _, layer := range d.layers {
		tree.layers = append(tree.layers, layer.symbols.Buf)
	}
	return tree, nil
}

// Symbol returns a symbol that the decoder holds, or nil. It must not be changed.
func (d *Decoder) Symbol(layer, index int) []byte {
	if !d.commitment.has(layer, index) || d.layers[layer] == nil || !d.layers[layer].known[index] {
		return nil
	}
	return d.layers[layer].symbols.At(index)
}

// Sample answers a query from the symbols at hand, or fails with [ErrMissing].
func (d *Decoder) Sample(q Query) (Sample, error) { return d.commitment.sample(d.Symbol, q) }

func (d *Decoder) layer(layer int) *partialLayer {
	if d.layers[layer] == nil {
		d.layers[layer] = newPartialLayer(d.commitment.layers[layer])
	}
	return d.layers[layer]
}

func (d *Decoder) markKnown(layer, index int) {
	d.layers[layer].markKnown(index)
	if layer == d.current && d.peeler != nil {
		d.peeler.learn(index)
	}
}

func (d *Decoder) stuck() *StuckError {
	layer := d.layers[d.current]
	err := &StuckError{Layer: d.current, Missing: make([]int, 0, layer.missing)}
	for index, known := range layer.known {
		if !known {
			err.Missing = append(err.Missing, index)
		}
	}
	if d.commitment.params.tooSmall(len(err.Missing), len(layer.known)) {
		err.BadCode = &BadCodeProof{Layer: d.current, StoppingSet: err.Missing}
	}
	return err
}

// A StuckError says that peeling needs more symbols. It wraps [ErrMissing].
type StuckError struct {
	Layer   int   // every layer above it is decoded
	Missing []int // ascending; they form a stopping set

	// BadCode is set if fewer than α*·n symbols are missing.
	BadCode *BadCodeProof
}

func (e *StuckError) Error() string {
	return fmt.Sprintf("cmt: peeling stopped in layer %d with %d symbols missing", e.Layer, len(e.Missing))
}

// Unwrap returns [ErrMissing].
func (e *StuckError) Unwrap() error { return ErrMissing }

// An IncorrectCodingError says that the tree breaks a parity equation.
type IncorrectCodingError struct {
	Proof *IncorrectCodingProof
}

func (e *IncorrectCodingError) Error() string {
	return fmt.Sprintf("cmt: layer %d breaks parity equation %d", e.Proof.Layer, e.Proof.Equation)
}
