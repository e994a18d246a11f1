package cmt

import (
	"fmt"
)

// A Sample answers a Query: the base symbol, its MerkleProof, and the parity
// symbols asked for, from the lowest layer up.
type Sample []byte

// VerifySample checks that s is the whole and true answer to q.
func (c *Commitment) VerifySample(q Query, s Sample) error {
	_, err := c.openSample(noSymbols, q, s)
	return err
}

func (c *Commitment) sample(symbol symbolSource, q Query) (Sample, error) {
	if err := c.checkQuery(q); err != nil {
		return nil, err
	}
	base := symbol(0, q.Index)
	if base == nil {
		return nil, errNotHeld(0, q.Index)
	}
	proof, err := c.merkleProof(symbol, 0, q.Index)
	if err != nil {
		return nil, err
	}
	s := append(append(make(Sample, 0, c.sampleSize(q)), base...), proof...)
	for i, index := range q.Parity {
		if index == NoParity {
			continue
		}
		parity := symbol(i+1, index)
		if parity == nil {
			return nil, errNotHeld(i+1, index)
		}
		s = append(s, parity...)
	}
	return s, nil
}

func (c *Commitment) sampleSize(q Query) int {
	size := c.params.SymbolSize + c.merkleProofSize(0)
	for i, index := range q.Parity {
		if index != NoParity {
			size += c.layers[i+1].SymbolSize
		}
	}
	return size
}

// openSample verifies a sample and returns every symbol that it reveals.
func (c *Commitment) openSample(held symbolSource, q Query, s Sample) ([]openedSymbol, error) {
	if err := c.checkQuery(q); err != nil {
		return nil, err
	}
	if want := c.sampleSize(q); len(s) != want {
		return nil, fmt.Errorf("%w sample: %d bytes instead of %d", ErrInvalid, len(s), want)
	}
	take := func(n int) (part []byte) {
		part, s = s[:n], s[n:]
		return part
	}
	base := take(c.params.SymbolSize)
	path, err := c.climb(held, 0, q.Index, c.hashOf(held, 0, q.Index, base), take(c.merkleProofSize(0)))
	if err != nil {
		return nil, err
	}
	// checkQuery has put each parity symbol's parent on the path.
	onPath := func(layer, _ int) []byte { return path[layer-1].value }
	opened := append(append(make([]openedSymbol, 0, 2*len(path)+1), path...), openedSymbol{0, q.Index, base})
	for i, index := range q.Parity {
		if index == NoParity {
			continue
		}
		layer := i + 1
		parity := take(c.layers[layer].SymbolSize)
		if want, _ := c.committedHash(onPath, layer, index); c.hashOf(held, layer, index, parity) != want {
			return nil, fmt.Errorf("%w sample: parity symbol %d of layer %d does not match its hash", ErrInvalid, index, layer)
		}
		opened = append(opened, openedSymbol{layer, index, parity})
	}
	return opened, nil
}
