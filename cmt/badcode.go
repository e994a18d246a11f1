package cmt

import (
	"fmt"
	"slices"

	"github.com/spar-node/spar/internal/base/codec"
)

// A BadCodeProof shows that a layer's code has a stopping set of fewer than α*·n
// symbols, so that an attacker can stop decoding while hiding less than the
// number of samples was chosen to catch.
//
// It faults the code and not the tree: it verifies against every tree that uses
// the code, honest ones included.
type BadCodeProof struct {
	Layer       int
	StoppingSet []int // ascending
}

// VerifyBadCode returns nil if p proves the code of its layer bad.
func (c *Commitment) VerifyBadCode(p *BadCodeProof) error {
	if err := c.checkIndex(p.Layer, 0); err != nil {
		return err
	}
	return c.params.VerifyStoppingSet(c.layers[p.Layer].N, p.StoppingSet)
}

// VerifyStoppingSet returns nil if the ascending set proves the code of n
// symbols bad. It does not build the code.
func (p Params) VerifyStoppingSet(n int, set []int) error {
	if err := p.check(); err != nil {
		return err
	}
	if !p.tooSmall(len(set), n) {
		return fmt.Errorf("%w proof: %d of %d symbols is not below α* = %v", ErrInvalid, len(set), n, p.UndecodableRatio)
	}
	code, err := p.code(n)
	if err != nil {
		return err
	}
	if !slices.IsSorted(set) || !code.IsStoppingSet(set) {
		return fmt.Errorf("%w proof: the symbols are not an ascending stopping set", ErrInvalid)
	}
	return nil
}

// tooSmall reports whether a good code of n symbols has no stopping set this small.
func (p Params) tooSmall(symbols, n int) bool {
	return float64(symbols) < p.UndecodableRatio*float64(n)
}

// Bytes encodes the proof for [ParseBadCodeProof].
func (p *BadCodeProof) Bytes() []byte {
	return codec.AppendSet(codec.AppendInt([]byte{proofVersion}, p.Layer), p.StoppingSet)
}

// ParseBadCodeProof decodes what [BadCodeProof.Bytes] wrote. The result is not
// yet verified.
func ParseBadCodeProof(data []byte) (*BadCodeProof, error) {
	r := codec.NewReader("bad-code proof", data)
	r.Version(proofVersion)
	p := &BadCodeProof{Layer: r.Int(maxLayers), StoppingSet: r.Set(maxLayerSymbols)}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	return p, nil
}
