package cmt

import (
	"crypto/sha256"
	"fmt"
)

// A MerkleProof links a symbol to the roots. For each layer above the symbol's
// it holds the data symbol on the path, less the one hash that the verifier
// computes.
type MerkleProof []byte

// VerifySymbol checks that symbol is at the given position of the tree.
func (c *Commitment) VerifySymbol(layer, index int, symbol []byte, proof MerkleProof) error {
	if err := c.checkIndex(layer, index); err != nil {
		return err
	}
	if want := c.layers[layer].SymbolSize; len(symbol) != want {
		return fmt.Errorf("%w symbol: %d bytes instead of %d", ErrInvalid, len(symbol), want)
	}
	_, err := c.climb(noSymbols, layer, index, sha256.Sum256(symbol), proof)
	return err
}

func (c *Commitment) merkleProofSize(layer int) int {
	return (c.top() - layer) * (c.params.Batch - 1) * hashSize
}

func (c *Commitment) merkleProof(symbol symbolSource, layer, index int) (MerkleProof, error) {
	if err := c.checkIndex(layer, index); err != nil {
		return nil, err
	}
	proof := make(MerkleProof, 0, c.merkleProofSize(layer))
	for ; layer < c.top(); layer++ {
		parent, slot := c.parent(layer, index)
		batch := symbol(layer+1, parent)
		if batch == nil {
			return nil, errNotHeld(layer+1, parent)
		}
		proof = append(proof, batch[:slot*hashSize]...)
		proof = append(proof, batch[(slot+1)*hashSize:]...)
		index = parent
	}
	return proof, nil
}

func errNotHeld(layer, index int) error {
	return fmt.Errorf("%w: symbol %d of layer %d", ErrMissing, index, layer)
}

// An openedSymbol is a symbol that has been checked against the roots.
type openedSymbol struct {
	layer, index int
	value        []byte
}

// climb checks that the tree commits the symbol at a valid position to hash. It
// returns the data symbols on the path, from the lowest up.
func (c *Commitment) climb(held symbolSource, layer, index int, hash Hash, proof MerkleProof) ([]openedSymbol, error) {
	if want := c.merkleProofSize(layer); len(proof) != want {
		return nil, fmt.Errorf("%w Merkle proof: %d bytes instead of %d", ErrInvalid, len(proof), want)
	}
	step := (c.params.Batch - 1) * hashSize
	path, room := make([]openedSymbol, 0, c.top()-layer), make([]byte, (c.top()-layer)*(step+hashSize))
	for ; layer < c.top(); layer++ {
		parent, slot := c.parent(layer, index)
		batch := room[len(path)*(step+hashSize):][:0]
		batch = append(batch, proof[:slot*hashSize]...)
		batch = append(batch, hash[:]...)
		batch = append(batch, proof[slot*hashSize:step]...)
		path = append(path, openedSymbol{layer + 1, parent, batch})
		index, hash, proof = parent, c.hashOf(held, layer+1, parent, batch), proof[step:]
	}
	if hash != c.roots[index] {
		return nil, fmt.Errorf("%w Merkle proof: it does not lead to root %d", ErrInvalid, index)
	}
	return path, nil
}
