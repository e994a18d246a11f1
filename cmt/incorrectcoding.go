package cmt

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/spar-node/spar/cmt/internal/xor"
	"github.com/spar-node/spar/internal/base/codec"
)

const proofVersion = 1

// An IncorrectCodingProof shows that a tree breaks one parity equation. It opens
// all of the equation's symbols but one, and shows that the tree commits the
// last to a hash which is not that of their XOR.
//
// The proof does not say which symbols the equation has: the verifier looks
// that up in its own copy of the code.
type IncorrectCodingProof struct {
	Layer    int
	Equation int

	// Symbols and Paths follow the order of the equation. Symbols[Omitted] holds
	// the committed hash in place of a value.
	Omitted int
	Symbols [][]byte
	Paths   []MerkleProof
}

// VerifyIncorrectCoding returns nil if p proves that the tree is miscoded. It
// does not build the layer's code.
func (c *Commitment) VerifyIncorrectCoding(p *IncorrectCodingProof) error {
	if err := c.checkIndex(p.Layer, 0); err != nil {
		return err
	}
	shape := c.layers[p.Layer]
	if p.Equation < 0 || p.Equation >= shape.N-shape.K {
		return fmt.Errorf("%w proof: layer %d has no equation %d", ErrInvalid, p.Layer, p.Equation)
	}
	code, err := c.params.code(shape.N)
	if err != nil {
		return err
	}
	equation := code.Equation(p.Equation)
	if len(p.Symbols) != len(equation) || len(p.Paths) != len(equation) {
		return fmt.Errorf("%w proof: equation %d has %d symbols", ErrInvalid, p.Equation, len(equation))
	}
	if p.Omitted < 0 || p.Omitted >= len(equation) || len(p.Symbols[p.Omitted]) != hashSize {
		return fmt.Errorf("%w proof: it lacks the omitted symbol's hash", ErrInvalid)
	}
	committed := Hash(p.Symbols[p.Omitted])
	if _, err := c.climb(noSymbols, p.Layer, equation[p.Omitted], committed, p.Paths[p.Omitted]); err != nil {
		return err
	}
	sum := make([]byte, shape.SymbolSize)
	for i, index := range equation {
		if i == p.Omitted {
			continue
		}
		if err := c.VerifySymbol(p.Layer, index, p.Symbols[i], p.Paths[i]); err != nil {
			return err
		}
		xor.Into(sum, p.Symbols[i])
	}
	if sha256.Sum256(sum) == committed {
		return fmt.Errorf("%w proof: equation %d of layer %d holds", ErrInvalid, p.Equation, p.Layer)
	}
	return nil
}

// proveIncorrectCoding opens a broken equation of the current layer, of whose
// symbols at most one is unknown.
func (d *Decoder) proveIncorrectCoding(e int) *IncorrectCodingProof {
	p := &IncorrectCodingProof{Layer: d.current, Equation: e}
	equation := d.code.Equation(e)
	for i, index := range equation {
		path, _ := d.commitment.merkleProof(d.Symbol, p.Layer, index) // the layers above are whole
		symbol := d.Symbol(p.Layer, index)
		if symbol == nil {
			p.Omitted = i
		}
		p.Symbols, p.Paths = append(p.Symbols, slices.Clone(symbol)), append(p.Paths, path)
	}
	hash, _ := d.commitment.committedHash(d.Symbol, p.Layer, equation[p.Omitted])
	p.Symbols[p.Omitted] = hash[:]
	return p
}

// Bytes encodes the proof for [ParseIncorrectCodingProof].
func (p *IncorrectCodingProof) Bytes() []byte {
	b := []byte{proofVersion}
	for _, v := range []int{p.Layer, p.Equation, p.Omitted, len(p.Symbols)} {
		b = codec.AppendInt(b, v)
	}
	for _, symbol := range p.Symbols {
		b = codec.AppendBytes(b, symbol)
	}
	for _, path := range p.Paths {
		b = codec.AppendBytes(b, path)
	}
	return b
}

// ParseIncorrectCodingProof decodes what [IncorrectCodingProof.Bytes] wrote. The
// result refers to data, and is not yet verified.
func ParseIncorrectCodingProof(data []byte) (*IncorrectCodingProof, error) {
	r := codec.NewReader("incorrect-coding proof", data)
	r.Version(proofVersion)
	p := &IncorrectCodingProof{Layer: r.Int(maxLayers), Equation: r.Index(), Omitted: r.Index()}
	// Each symbol comes with at least a hash's worth of bytes in any real proof.
	p.Symbols = codec.List(r, max(hashSize, len(data)/hashSize), func() []byte { return r.Bytes(maxSymbolSize) })
	for range p.Symbols {
		p.Paths = append(p.Paths, r.Bytes(len(data)))
	}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	return p, nil
}
