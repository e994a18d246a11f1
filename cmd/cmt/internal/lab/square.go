package lab

import (
	"crypto/sha256"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"sync/atomic"

	"github.com/klauspost/reedsolomon"

	"github.com/spar-node/spar/internal/base/parallel"
)

// A squareBlock is a square of data, doubled in both directions by Reed-Solomon codes,
// with a Merkle root for each line. Lines count the rows and then the columns.
type squareBlock struct {
	side    int // twice the data's
	size    int // of a symbol
	buf     []byte
	symbols [][]byte
	leaves  []hash // each is hashed once, for both of its lines
	roots   []hash
	codec   reedsolomon.Encoder
}

// cell returns the index of a line's symbol.
func (b *squareBlock) cell(line, i int) int {
	if line < b.side {
		return line*b.side + i
	}
	return i*b.side + line - b.side
}

func gather[T any](b *squareBlock, cells []T, line int) []T {
	out := make([]T, b.side)
	for i := range out {
		out[i] = cells[b.cell(line, i)]
	}
	return out
}

func eachLine(from, to int, do func(line int) error) error {
	errs := make([]error, to-from)
	parallel.For(len(errs), 1, func(lo, hi int) {
		for i := lo; i < hi; i++ {
			errs[i] = do(from + i)
		}
	})
	return errors.Join(errs...)
}

// extend encodes the left columns, and then every row.
func (b *squareBlock) extend() error {
	encode := func(line int) error { return b.codec.Encode(gather(b, b.symbols, line)) }
	return errors.Join(eachLine(b.side, b.side*3/2, encode), eachLine(0, b.side, encode))
}

func (b *squareBlock) hashLines() []hash {
	b.leaves = hashSymbols(b.buf, b.size)
	roots := make([]hash, 2*b.side)
	_ = eachLine(0, len(roots), func(line int) error {
		roots[line] = newMerkleTree(gather(b, b.leaves, line)).root()
		return nil
	})
	return roots
}

func squareOf(size int) func(data []byte, miscode bool) (block, error) {
	return func(data []byte, miscode bool) (block, error) { return commitSquare(data, size, miscode) }
}

func commitSquare(data []byte, size int, miscode bool) (_ block, err error) {
	half := int(math.Ceil(math.Sqrt(float64(divideUp(len(data), size)))))
	b := &squareBlock{side: 2 * half, size: size, buf: make([]byte, 4*half*half*size)}
	b.symbols = slices.AppendSeq(make([][]byte, 0, 4*half*half), slices.Chunk(b.buf, b.size))
	for row := 0; len(data) > 0; row++ {
		data = data[copy(b.dataRow(row), data):]
	}
	if b.codec, err = leopard(half, half); err != nil {
		return nil, err
	}
	if err := b.extend(); err != nil {
		return nil, err
	}
	if miscode {
		b.symbols[b.side-1][0] ^= 1
	}
	b.roots = b.hashLines()
	return b, nil
}

func (b *squareBlock) dataRow(row int) []byte {
	return b.buf[row*b.side*b.size:][:b.side/2*b.size]
}

func (b *squareBlock) headerBytes() int { return (len(b.roots) + 1) * sha256.Size }

func (b *squareBlock) symbolBytes() int { return b.size }

func (b *squareBlock) hidden(random *rand.Rand) (strong, weak float64) {
	cells, order := b.side*b.side, random.Perm(b.side*b.side)
	fatal := sort.Search(cells, func(count int) bool {
		present := make([]bool, cells)
		for _, cell := range order[count:] {
			present[cell] = true
		}
		return b.sweep(present, func(int) error { return nil }) != nil
	})
	return math.Pow(float64(b.side/2+1), 2) / float64(cells), float64(fatal) / float64(cells)
}

// sweep mends rows and columns in turn, each once half of it is present, until the
// data is whole.
func (b *squareBlock) sweep(present []bool, mend func(line int) error) error {
	half := b.side / 2
	whole := func() bool {
		for row := range half {
			if slices.Contains(present[row*b.side:][:half], false) {
				return false
			}
		}
		return true
	}
	for idle := 0; idle < 2; {
		for _, lines := range [][2]int{{0, half}, {half, b.side}, {b.side, 2 * b.side}} {
			var mended atomic.Bool
			err := eachLine(lines[0], lines[1], func(line int) error {
				have := len(slices.DeleteFunc(gather(b, present, line), func(p bool) bool { return !p }))
				if have < half || have == b.side {
					return nil
				}
				mended.Store(true)
				err := mend(line)
				for i := range b.side {
					present[b.cell(line, i)] = true
				}
				return err
			})
			if err != nil || whole() {
				return err
			}
			if mended.Load() {
				idle = -1
			}
		}
		idle++
	}
	return errStuck
}

func (b *squareBlock) openIn(line, i int) opened {
	return newMerkleTree(gather(b, b.leaves, line)).open(i, b.symbols[b.cell(line, i)])
}

func (b *squareBlock) sample(random *rand.Rand) (int, error) {
	line := random.IntN(b.side)
	o := b.openIn(line, random.IntN(b.side))
	if !o.verify(b.roots[line], b.side) {
		return 0, errFalse
	}
	return o.size(), nil
}

// erase's decoder does the least that it can: it mends lines until it has the data,
// encodes that again and compares the roots.
func (b *squareBlock) erase(random *rand.Rand) func() ([]byte, error) {
	present := choose(len(b.symbols), random)
	lose(slices.Clone(b.symbols), present)
	return func() ([]byte, error) {
		err := b.sweep(present, func(line int) error {
			symbols := gather(b, b.symbols, line)
			lose(symbols, gather(b, present, line))
			return b.codec.Reconstruct(symbols)
		})
		if err == nil {
			err = b.extend()
		}
		if err == nil && !slices.Equal(b.hashLines(), b.roots) {
			err = errMiscoded
		}
		data := make([]byte, 0, len(b.buf)/4)
		for row := range b.side / 2 {
			data = append(data, b.dataRow(row)...)
		}
		return data, err
	}
}

// prove opens half of a row in the columns' trees, from which the verifier encodes a
// row with another root.
func (b *squareBlock) prove() (size int, err error) {
	for row := range b.side {
		if holds, err := b.codec.Verify(gather(b, b.symbols, row)); holds || err != nil {
			continue
		}
		rebuilt := make([]byte, b.side*b.size)
		for column := range b.side / 2 {
			o := b.openIn(b.side+column, row)
			if !o.verify(b.roots[b.side+column], b.side) {
				return 0, errFalse
			}
			size += o.size()
			copy(rebuilt[column*b.size:], o.symbol)
		}
		err = b.codec.Encode(slices.Collect(slices.Chunk(rebuilt, b.size)))
		if newMerkleTree(hashSymbols(rebuilt, b.size)).root() != b.roots[row] {
			return size, err
		}
	}
	return 0, errFalse
}
