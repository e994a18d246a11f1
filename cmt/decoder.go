package cmt

import (
	"crypto/sha256"
	"fmt"

	"github.com/spar-node/spar/cmt/ldpc"
	"github.com/spar-node/spar/internal/coding/memory"
	"github.com/spar-node/spar/internal/coding/multihash"
)

// A Decoder rebuilds a tree from some of its symbols, from the top layer down.
// It keeps only symbols that match their committed hash, so input needs no
// trust. Add symbols and call Decode as often as they arrive.
//
// A Decoder is not safe for concurrent use.
type Decoder struct {
	commitment *Commitment
	layers     [][]byte // nil until a layer is touched; an unknown symbol is any bytes
	known      [][]bool
	offered    [][]bool     // by AddLayer, and not yet verified
	current    int          // the highest layer not yet decoded and checked
	code       *ldpc.Code   // of the current layer
	peeler     *ldpc.Peeler // of the current layer
	proof      *IncorrectCodingProof

	baseHasher, upperHasher *multihash.Hasher
}

// NewDecoder returns a decoder that holds no symbol yet.
func (c *Commitment) NewDecoder() *Decoder {
	n := len(c.layers)
	return &Decoder{
		commitment: c, layers: make([][]byte, n), known: make([][]bool, n), offered: make([][]bool, n), current: c.top(),
		baseHasher: multihash.New(c.params.SymbolSize), upperHasher: multihash.New(c.layers[c.top()].SymbolSize),
	}
}

// AddSample verifies a sample and keeps its symbols. It returns how many of
// them were new.
func (d *Decoder) AddSample(q Query, s Sample) (int, error) {
	opened, err := d.commitment.openSample(d.Symbol, q, s)
	added := 0
	for _, symbol := range opened {
		if d.keep(symbol.layer, symbol.index, symbol.value) {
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
	if layer < 0 || layer > d.current {
		return 0
	}
	indices = indices[:min(len(indices), len(symbols))]
	shape, known, offered := c.layers[layer], d.known[layer], d.offered[layer]
	// A symbol is checked in its place, so one whose place is taken must wait.
	places, sources := memory.DirtyOf[int32](len(indices))[:0], memory.DirtyOf[int](len(indices))[:0]
	var waiting []int
	for i, index := range indices {
		if index < 0 || index >= shape.N || len(symbols[i]) != shape.SymbolSize {
			continue
		}
		if layer < d.current {
			if _, held := d.CommittedHash(layer, index); !held {
				continue
			}
		}
		if known == nil {
			d.allocate(layer)
			known = d.known[layer]
		}
		if known[index] || offered != nil && offered[index] {
			waiting = append(waiting, i)
			continue
		}
		known[index], places, sources = true, append(places, int32(index)), append(sources, i)
	}
	if len(places) >= shape.N/4 {
		memory.Populate(d.layers[layer])
	}
	added := d.admit(layer, places, func(lo, hi int) {
		buf, size := d.layers[layer], shape.SymbolSize
		for i, index := range places[lo:hi] {
			copy(buf[int(index)*size:], symbols[sources[lo+i]])
		}
	})
	for _, i := range waiting {
		if known[indices[i]] {
			continue
		}
		if want, _ := d.CommittedHash(layer, indices[i]); sha256.Sum256(symbols[i]) == want && d.keep(layer, indices[i], symbols[i]) {
			added++
		}
	}
	return added
}

// AddLayer offers a whole layer in one buffer, of which only the symbols marked
// present mean anything. Decode checks them when it reaches the layer, and clears the
// marks of those that do not match their hash.
//
// It saves a copy: the decoder takes over both slices, and repairs the buffer in
// place. It must come before any other symbol of the layer.
func (d *Decoder) AddLayer(layer int, symbols []byte, present []bool) error {
	if err := d.commitment.checkIndex(layer, 0); err != nil {
		return err
	}
	if shape := d.commitment.layers[layer]; len(present) != shape.N || len(symbols) != shape.N*shape.SymbolSize {
		return fmt.Errorf("cmt: layer %d has %d symbols of %d bytes", layer, shape.N, shape.SymbolSize)
	}
	if d.known[layer] != nil {
		return fmt.Errorf("cmt: the decoder has already begun layer %d", layer)
	}
	d.layers[layer], d.offered[layer], d.known[layer] = symbols, present, make([]bool, len(present))
	return nil
}

// Decode peels as far as the symbols at hand allow. It returns the tree once
// every symbol matches its hash and every parity equation holds. Otherwise the
// error is an [*IncorrectCodingError], which is final, or a [*StuckError].
//
// Its work is in proportion to the symbols that are new or recovered, except that
// a StuckError lists all that are missing.
func (d *Decoder) Decode() (*Tree, error) {
	switch err := d.advance(); {
	case err != nil:
		return nil, err
	case d.proof != nil:
		return nil, &IncorrectCodingError{d.proof}
	case d.current >= 0:
		return nil, d.stuck()
	}
	return &Tree{d.commitment, d.layers}, nil
}

// Ready peels as Decode does, and reports whether Decode now has more to say than which
// symbols are missing: the tree, a proof of either kind, or an error of the codes. It makes
// no list, and so suits a call after every sample of a large tree.
func (d *Decoder) Ready() bool {
	return d.advance() != nil || d.proof != nil || d.current < 0 ||
		d.commitment.params.tooSmall(d.peeler.Missing(), len(d.known[d.current]))
}

// Symbol returns a symbol that the decoder holds, or nil. It must not be changed.
func (d *Decoder) Symbol(layer, index int) []byte {
	if !d.commitment.has(layer, index) || d.known[layer] == nil || !d.known[layer][index] {
		return nil
	}
	size := d.commitment.layers[layer].SymbolSize
	return d.layers[layer][index*size:][:size:size]
}

// CommittedHash returns the hash that a symbol must have, if the decoder holds it. It finds
// the place of a symbol that has lost its index.
func (d *Decoder) CommittedHash(layer, index int) (Hash, bool) {
	if !d.commitment.has(layer, index) {
		return Hash{}, false
	}
	return d.commitment.committedHash(d.Symbol, layer, index)
}

// Sample answers a query from the symbols at hand, or fails with [ErrMissing].
func (d *Decoder) Sample(q Query) (Sample, error) { return d.commitment.sample(d.Symbol, q) }

func (d *Decoder) allocate(layer int) {
	if shape := d.commitment.layers[layer]; d.known[layer] == nil {
		d.layers[layer], d.known[layer] = memory.Dirty(shape.N*shape.SymbolSize), make([]bool, shape.N)
	}
}

// keep stores a verified symbol, and reports whether it was new.
func (d *Decoder) keep(layer, index int, symbol []byte) bool {
	if d.allocate(layer); d.known[layer][index] {
		return false
	}
	d.known[layer][index] = true
	copy(d.Symbol(layer, index), symbol)
	d.noteKnown(layer, index)
	return true
}

func (d *Decoder) stuck() *StuckError {
	known, count := d.known[d.current], 0
	missing := memory.DirtyOf[int](d.peeler.Missing() + 1)
	for index, is := range known {
		missing[count] = index
		count += oneIf(!is)
	}
	err := &StuckError{Layer: d.current, Missing: missing[:count:count]}
	if d.commitment.params.tooSmall(count, len(known)) {
		err.BadCode = &BadCodeProof{Layer: d.current, StoppingSet: err.Missing}
	}
	return err
}

// oneIf compiles to no branch.
func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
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
