package treedir

import (
	"crypto/sha256"
	"crypto/subtle"
	"slices"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/cmt/ldpc"
)

// search looks through a layer's file for the missing symbols, wherever they are, and returns
// how many it has added. Bytes that were put in or taken out move all later symbols, and
// damage to the indices of version 1 renumbers them.
func (d *Dir) search(decoder *cmt.Decoder, stuck *cmt.StuckError) int {
	const probes, probeBytes = 32, 256 << 20
	file, _ := d.file(stuck.Layer, nil) // read has told of any error
	size := d.Commitment.Layers()[stuck.Layer].SymbolSize
	wanted := make(map[cmt.Hash][]int, len(stuck.Missing))
	for _, index := range stuck.Missing {
		hash, _ := decoder.CommittedHash(stuck.Layer, index)
		wanted[hash] = append(wanted[hash], index)
	}
	var indices []int
	var symbols [][]byte
	scan := func(at, step int) (found bool) {
		for ; at+size <= len(file); at += step * size {
			hash := sha256.Sum256(file[at : at+size])
			for _, index := range wanted[hash] {
				indices, symbols, found = append(indices, index), append(symbols, file[at:at+size]), true
			}
			delete(wanted, hash)
		}
		return found
	}
	// Most are in step with one end of the file. Other offsets are tried in a few places first.
	_, first, _ := d.places(stuck.Layer)
	scan(first%size, 1)
	if len(file)%size != first%size {
		scan(len(file)%size, 1)
	}
	for offset := range min(size, probeBytes/probes/size) {
		if scan(offset, max(1, len(file)/size/probes)) {
			scan(offset, 1)
		}
	}
	return decoder.AddSymbols(stuck.Layer, indices, symbols)
}

// rebuildFromTheBase does without the upper layers: it peels the base with no hashes. Nothing
// tells spoilt parity from sound then, so the data are tried as they are first.
func (d *Dir) rebuildFromTheBase() *cmt.Tree {
	file, _ := d.file(0, nil) // read has told of any error
	base, _ := d.parseLayer(0, file)
	shape := d.Commitment.Layers()[0]
	if base.count()*shape.SymbolSize < d.Commitment.Size() {
		return nil
	}
	if tree := d.rebuildFromData(base.symbols); tree != nil || shape.K == shape.N {
		return tree
	}
	code, err := d.Params.Codes(shape.N, shape.K)
	if err != nil {
		return nil
	}
	if code.NewPeeler(base.present).Check(base.symbols) >= 0 {
		base.dropSuspects(code)
	}
	code.NewPeeler(base.present).Peel(base.symbols)
	return d.rebuildFromData(base.symbols)
}

// rebuildFromData encodes the data at the start of a base, and returns nil unless they give the roots.
func (d *Dir) rebuildFromData(base []byte) *cmt.Tree {
	tree, err := cmt.Build(d.Params, base[:d.Commitment.Size()])
	if err != nil || !slices.Equal(tree.Commitment().Roots(), d.Commitment.Roots()) {
		return nil
	}
	return tree
}

// dropSuspects loses the symbols that are in an equation that fails, and in none that holds.
func (h held) dropSuspects(code *ldpc.Code) {
	accused, cleared := make([]bool, len(h.present)), make([]bool, len(h.present))
	sum := make([]byte, len(h.symbol(0)))
	for e := range code.N() - code.K() {
		equation := code.Matrix().Equation(e)
		if slices.ContainsFunc(equation, func(index int32) bool { return !h.present[index] }) {
			continue
		}
		clear(sum)
		for _, index := range equation {
			subtle.XORBytes(sum, sum, h.symbol(int(index)))
		}
		verdict := accused
		if slices.Max(sum) == 0 {
			verdict = cleared
		}
		for _, index := range equation {
			verdict[index] = true
		}
	}
	for index := range h.present {
		h.present[index] = h.present[index] && (cleared[index] || !accused[index])
	}
}
