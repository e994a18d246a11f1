package cmt

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"sync"

	"github.com/spar-node/spar/cmt/ldpc"
)

// A Hash is the SHA-256 of a symbol.
type Hash = [hashSize]byte

const (
	hashSize = sha256.Size

	// maxLayerSymbols and maxSymbolSize keep the arithmetic on sizes far from
	// overflow.
	maxLayerSymbols = 1 << 26
	maxSymbolSize   = 1 << 24
)

// Codes returns the code of the layer with n symbols, k of them data. It must
// give the same code every time, and be safe for concurrent use.
type Codes func(n, k int) (*ldpc.Code, error)

// SeededCodes returns the codes that [ldpc.Draw] derives from seed, and keeps
// each after its first use.
func SeededCodes(seed string) Codes {
	var mu sync.Mutex
	drawn := make(map[[2]int]*ldpc.Code)
	return func(n, k int) (*ldpc.Code, error) {
		mu.Lock()
		defer mu.Unlock()
		if code := drawn[[2]int{n, k}]; code != nil {
			return code, nil
		}
		code, err := ldpc.Draw([]byte(seed), n, k)
		drawn[[2]int{n, k}] = code
		return code, err
	}
}

// Params fixes the shape of trees and their codes.
type Params struct {
	// SymbolSize is the size of a base symbol in bytes. Symbols of upper layers
	// hold Batch hashes.
	SymbolSize int

	// Rate is r, the share of each layer that is data. Rate·Batch must be a
	// whole number above 1, and Rate·Roots a whole number.
	Rate float64

	// Batch is q, the number of hashes in a data symbol of an upper layer.
	Batch int

	// Roots is t, the number of symbols in the top layer.
	Roots int

	// UndecodableRatio is α*, the share of a layer that an attacker must hide to
	// stop decoding. A code with a smaller stopping set is a bad code.
	UndecodableRatio float64

	// Codes supplies each layer's code. It may be nil if Rate is 1.
	Codes Codes
}

var defaultCodes = SeededCodes("cmt")

// DefaultParams returns the paper's parameters: 256-byte symbols, r = 1/4,
// q = 8, t = 256 and α* = 0.124, with (6, 8) codes from the seed "cmt".
func DefaultParams() Params {
	return Params{SymbolSize: 256, Rate: 0.25, Batch: 8, Roots: 256, UndecodableRatio: 0.124, Codes: defaultCodes}
}

// TunedParams returns DefaultParams with base symbols of 1 KiB. A tree then takes 5 times its
// data instead of 8, is quicker to build and to decode, and needs a quarter of the light clients.
// Above a mebibyte, samples and proofs are about as large.
func TunedParams() Params {
	p := DefaultParams()
	p.SymbolSize = 1 << 10
	return p
}

// Samples returns how many samples catch an undecodable layer with at least the
// given probability, which must lie strictly between 0 and 1.
func (p Params) Samples(confidence float64) int {
	return max(1, int(math.Ceil(math.Log1p(-confidence)/math.Log1p(-p.UndecodableRatio))))
}

// Confidence returns the least probability with which that many samples catch
// an undecodable layer.
func (p Params) Confidence(samples int) float64 {
	return 1 - math.Pow(1-p.UndecodableRatio, float64(samples))
}

// A Layer is the shape of one layer of a tree.
type Layer struct {
	N          int // coded symbols
	K          int // data symbols, which come first
	SymbolSize int
}

// Layers returns the layers of the tree over size bytes, from the base up. The
// base is the smallest that holds the data; the rest of it is zero.
func (p Params) Layers(size int) ([]Layer, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	if size < 0 {
		return nil, fmt.Errorf("cmt: negative size %d", size)
	}
	shrink := p.dataAmong(p.Batch)
	n, count := int64(p.Roots), 1
	for int64(p.dataAmong(int(n)))*int64(p.SymbolSize) < int64(size) {
		n, count = n*int64(shrink), count+1
		if n > maxLayerSymbols || n > math.MaxInt/int64(p.SymbolSize) {
			return nil, fmt.Errorf("cmt: %d bytes are too many for %d-byte symbols", size, p.SymbolSize)
		}
	}
	layers := make([]Layer, count)
	for i := range layers {
		layers[i] = Layer{N: int(n), K: p.dataAmong(int(n)), SymbolSize: p.Batch * hashSize}
		n /= int64(shrink)
	}
	layers[0].SymbolSize = p.SymbolSize
	return layers, nil
}

func (p Params) dataAmong(n int) int { return int(math.Round(float64(n) * p.Rate)) }

func (p Params) check() error {
	whole := func(n int) bool { return math.Abs(float64(n)*p.Rate-float64(p.dataAmong(n))) < 1e-9 }
	switch {
	case p.SymbolSize < 1 || p.SymbolSize > maxSymbolSize:
		return fmt.Errorf("cmt: symbol size %d is not between 1 and %d", p.SymbolSize, maxSymbolSize)
	case !(p.Rate > 0 && p.Rate <= 1):
		return fmt.Errorf("cmt: rate %v is not in (0, 1]", p.Rate)
	case p.Batch > maxSymbolSize/hashSize || !whole(p.Batch) || p.dataAmong(p.Batch) < 2:
		return fmt.Errorf("cmt: batch %d times rate %v must be a whole number above 1", p.Batch, p.Rate)
	case p.Roots > maxLayerSymbols || !whole(p.Roots) || p.dataAmong(p.Roots) < 1:
		return fmt.Errorf("cmt: %d roots times rate %v must be a positive whole number", p.Roots, p.Rate)
	case !(p.UndecodableRatio >= 0 && p.UndecodableRatio < 1):
		return fmt.Errorf("cmt: undecodable ratio %v is not in [0, 1)", p.UndecodableRatio)
	case p.Codes == nil && p.Rate < 1:
		return errors.New("cmt: a rate below 1 needs codes")
	}
	return nil
}

func (p Params) code(n int) (*ldpc.Code, error) {
	k := p.dataAmong(n)
	if k == n {
		return ldpc.New(n, nil)
	}
	code, err := p.Codes(n, k)
	if err != nil {
		return nil, fmt.Errorf("cmt: code of %d symbols: %w", n, err)
	}
	if code.N() != n || code.K() != k {
		return nil, fmt.Errorf("cmt: asked for a (%d, %d) code and got (%d, %d)", n, k, code.N(), code.K())
	}
	return code, nil
}
