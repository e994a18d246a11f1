package lab

import (
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/klauspost/reedsolomon"

	"github.com/spar-node/spar/internal/base/parallel"
)

// A listBlock is symbols under one Merkle root.
type listBlock struct {
	buf  []byte
	size int // of a symbol
	tree merkleTree
}

func (b *listBlock) commit() { b.tree = newMerkleTree(hashSymbols(b.buf, b.size)) }

func (b *listBlock) symbols() [][]byte { return slices.Collect(slices.Chunk(b.buf, b.size)) }

func (*listBlock) headerBytes() int { return sha256.Size }

func (b *listBlock) symbolBytes() int { return b.size }

func (b *listBlock) sample(random *rand.Rand) (int, error) {
	index := random.IntN(len(b.tree[0]))
	o := b.tree.open(index, b.buf[index*b.size:][:b.size])
	if !o.verify(b.tree.root(), len(b.tree[0])) {
		return 0, errFalse
	}
	return o.size(), nil
}

type uncodedBlock struct{ listBlock }

func commitUncoded(data []byte, _ bool) (block, error) {
	b := &uncodedBlock{listBlock{buf: make([]byte, divideUp(len(data), symbolSize)*symbolSize), size: symbolSize}}
	copy(b.buf, data)
	b.commit()
	return b, nil
}

func divideUp(a, b int) int { return (a + b - 1) / b }

func (b *uncodedBlock) hidden(*rand.Rand) (strong, weak float64) {
	one := 1 / float64(len(b.tree[0]))
	return one, one
}

func (*uncodedBlock) erase(*rand.Rand) func() ([]byte, error) {
	return func() ([]byte, error) { return nil, errNoCode }
}

func (*uncodedBlock) prove() (int, error) { return 0, errNoCode }

// maxLine is the most data symbols that Leopard's 16-bit field codes at rate 1/4.
// Larger blocks get larger symbols.
const maxLine = 8192

// A lineBlock is one Reed-Solomon codeword of rate 1/4.
type lineBlock struct {
	listBlock
	k     int
	codec reedsolomon.Encoder
}

func leopard(data, parity int) (reedsolomon.Encoder, error) {
	return reedsolomon.New(data, parity, reedsolomon.WithLeopardGF(true), reedsolomon.WithInversionCache(false))
}

// inStripes runs a codec on each core's share of every symbol. Leopard itself uses one.
func inStripes(symbols [][]byte, size int, run func([][]byte) error) error {
	const unit = 64
	errs := make([]error, size/unit)
	parallel.For(len(errs), 1, func(lo, hi int) {
		stripe := make([][]byte, len(symbols))
		for i, symbol := range symbols {
			stripe[i] = symbol[lo*unit : hi*unit : hi*unit]
			stripe[i] = stripe[i][:min(len(symbol), len(stripe[i]))] // an empty symbol is a lost one
		}
		errs[lo] = run(stripe)
	})
	return errors.Join(errs...)
}

func commitLine(data []byte, miscode bool) (_ block, err error) {
	size := divideUp(len(data), maxLine*symbolSize) * symbolSize
	k := divideUp(len(data), size)
	b := &lineBlock{listBlock: listBlock{buf: make([]byte, 4*k*size), size: size}, k: k}
	copy(b.buf, data)
	if b.codec, err = leopard(k, 3*k); err != nil {
		return nil, err
	}
	if err := inStripes(b.symbols(), size, b.codec.Encode); err != nil {
		return nil, err
	}
	if miscode {
		b.buf[len(b.buf)-1] ^= 1
	}
	b.commit()
	return b, nil
}

func (b *lineBlock) hidden(*rand.Rand) (strong, weak float64) {
	share := float64(3*b.k+1) / float64(4*b.k)
	return share, share
}

// lose wipes and empties the symbols that are not present.
func lose(symbols [][]byte, present []bool) {
	for i, kept := range present {
		if !kept {
			clear(symbols[i])
			symbols[i] = symbols[i][:0]
		}
	}
}

// erase's decoder recovers the data, encodes it again and compares the root, which
// checks the code and the commitment at once.
func (b *lineBlock) erase(random *rand.Rand) func() ([]byte, error) {
	symbols := b.symbols()
	lose(symbols, choose(len(symbols), random))
	return func() ([]byte, error) {
		if err := inStripes(symbols, b.size, b.codec.ReconstructData); err != nil {
			return nil, err
		}
		if err := inStripes(b.symbols(), b.size, b.codec.Encode); err != nil {
			return nil, err
		}
		if newMerkleTree(hashSymbols(b.buf, b.size)).root() != b.tree.root() {
			return nil, errMiscoded
		}
		return b.buf, nil
	}
}

// prove opens the k data symbols, from which the verifier encodes another root.
func (b *lineBlock) prove() (size int, err error) {
	var data []byte
	for index, symbol := range b.symbols()[:b.k] {
		o := b.tree.open(index, symbol)
		if !o.verify(b.tree.root(), 4*b.k) {
			return 0, errFalse
		}
		size, data = size+o.size(), append(data, o.symbol...)
	}
	honest, err := commitLine(data, false)
	if err == nil && honest.(*lineBlock).tree.root() == b.tree.root() {
		err = errFalse
	}
	return size, err
}
