package lab

import (
	"crypto/sha256"
	"slices"
	"unsafe"

	"github.com/spar-node/spar/internal/base/parallel"
	"github.com/spar-node/spar/internal/coding/multihash"
)

// The rivals hash with the same kernels, and on as many cores, as the cmt package.

type hash = [sha256.Size]byte

var pairHasher = multihash.New(2 * sha256.Size)

var counting = func() (numbers [128]int32) {
	for i := range numbers {
		numbers[i] = int32(i)
	}
	return numbers
}()

func hashRun(hasher *multihash.Hasher, out []hash, buf []byte, size int) {
	for i := 0; i < len(out); i += len(counting) {
		hasher.Sum(out[i:], buf[i*size:], counting[:min(len(counting), len(out)-i)])
	}
}

// hashSymbols returns the hash of every symbol of a flat buffer.
func hashSymbols(buf []byte, size int) []hash {
	hashes, hasher := make([]hash, len(buf)/size), multihash.New(size)
	parallel.For(len(hashes), 1024, func(lo, hi int) { hashRun(hasher, hashes[lo:hi], buf[lo*size:], size) })
	return hashes
}

// A merkleTree is a binary tree's levels, from the leaves up. An odd node is carried up.
type merkleTree [][]hash

func newMerkleTree(level []hash) merkleTree {
	tree := merkleTree{level}
	for len(level) > 1 {
		next, bytes := make([]hash, len(level)/2, len(level)/2+1), unsafe.Slice(&level[0][0], len(level)*sha256.Size)
		parallel.For(len(next), 4096, func(lo, hi int) { hashRun(pairHasher, next[lo:hi], bytes[2*sha256.Size*lo:], 2*sha256.Size) })
		level = append(next, level[len(next)*2:]...)
		tree = append(tree, level)
	}
	return tree
}

func (t merkleTree) root() hash { return t[len(t)-1][0] }

// An opened symbol is one with its path to a root.
type opened struct {
	index  int
	symbol []byte
	path   []hash
}

func (t merkleTree) open(index int, symbol []byte) opened {
	o := opened{index: index, symbol: symbol}
	for i, level := range t {
		if sibling := index>>i ^ 1; sibling < len(level) {
			o.path = append(o.path, level[sibling])
		}
	}
	return o
}

func (o opened) size() int { return len(o.symbol) + len(o.path)*sha256.Size }

func (o opened) verify(root hash, leaves int) bool {
	node, path := sha256.Sum256(o.symbol), o.path
	for index := o.index; leaves > 1; index, leaves = index/2, (leaves+1)/2 {
		switch {
		case index^1 >= leaves:
		case len(path) == 0:
			return false
		case index%2 == 0:
			node, path = sha256.Sum256(slices.Concat(node[:], path[0][:])), path[1:]
		default:
			node, path = sha256.Sum256(slices.Concat(path[0][:], node[:])), path[1:]
		}
	}
	return node == root
}
