package treedir

import (
	"bytes"
	"io"
	"slices"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/coding/memory"
)

// A layer's file has its magic and version, two copies of the header, a bit for each symbol
// that is not lost, zeros up to a whole page, and then a place for every symbol. Nothing in it
// says where anything else is, so damage stays where it falls.
//
// Version 1 has a set of indices instead, and only those symbols.
const (
	layerMagic   = "CMTL"
	layerVersion = 2
	page         = 4096
)

// held is a whole layer, of which only the symbols that are present mean anything.
type held struct {
	symbols []byte
	present []bool
}

func (h held) symbol(index int) []byte {
	size := len(h.symbols) / len(h.present)
	return h.symbols[index*size:][:size]
}

func (h held) count() (n int) {
	for _, present := range h.present {
		if present {
			n++
		}
	}
	return n
}

// places returns where a layer's file has its bits and its symbols, and where it ends.
func (h Header) places(layer int) (bits, symbols, end int) {
	shape := h.Commitment.Layers()[layer]
	bits = len(layerMagic) + 1 + 2*len(h.encoded)
	symbols = (bits + (shape.N+7)/8 + page - 1) / page * page
	return bits, symbols, symbols + shape.N*shape.SymbolSize
}

// inStream returns where a stream has a layer's file.
func (h Header) inStream(layer int) (start int) {
	for above := layer + 1; above < len(h.Commitment.Layers()); above++ {
		_, _, size := h.places(above)
		start += size
	}
	return start
}

// size returns the bytes of all layers' files.
func (h Header) size() int { return h.inStream(-1) }

// writeLayer takes nil marks for a layer that has lost nothing.
func (h Header) writeLayer(w io.Writer, layer int, content held) error {
	bits, symbols, _ := h.places(layer)
	front := make([]byte, symbols)
	copy(front, slices.Concat([]byte(layerMagic), []byte{layerVersion}, h.encoded, h.encoded))
	for index := range h.Commitment.Layers()[layer].N {
		if content.present == nil || content.present[index] {
			front[bits+index/8] |= 1 << (index % 8)
		}
	}
	_, err := w.Write(front)
	if err == nil {
		_, err = w.Write(content.symbols)
	}
	return err
}

// foreign reports whether a layer's file starts with the header of another tree.
func (h Header) foreign(file []byte) bool {
	rest, ok := bytes.CutPrefix(file, append([]byte(layerMagic), layerVersion))
	if !ok || bytes.HasPrefix(rest, h.encoded) {
		return false
	}
	_, err := parseHeader(rest)
	return err == nil
}

// parseLayer takes what it can from any bytes, and reports whether they have the right length.
// The result may refer to them, up to their capacity.
func (h Header) parseLayer(layer int, file []byte) (content held, whole bool) {
	shape := h.Commitment.Layers()[layer]
	bits, symbols, end := h.places(layer)
	content.present = make([]bool, shape.N)
	if rest, old := bytes.CutPrefix(file, []byte(layerMagic+"\x01")); old {
		content.symbols = memory.Dirty(end - symbols)
		return content, content.scatter(rest)
	}
	for index := range min(shape.N, (len(file)-symbols)/shape.SymbolSize) {
		content.present[index] = file[bits+index/8]>>(index%8)&1 == 1
	}
	whole = len(file) == end
	if cap(file) < end {
		file = append(memory.Dirty(end)[:0], file...)
	}
	content.symbols = file[symbols:end]
	return content, whole
}

// scatter reads the body of a file of version 1, and reports whether it is well formed.
func (h held) scatter(body []byte) bool {
	r := codec.NewReader("layer", body)
	for _, index := range r.Set(len(h.present)) {
		if index >= len(h.present) {
			return false
		}
		if copy(h.symbol(index), r.Take(len(h.symbol(index)))); r.Err() != nil {
			return false
		}
		h.present[index] = true
	}
	return r.Finish() == nil
}
