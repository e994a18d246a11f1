// Package payload lays out the bytes that a block's Coded Merkle Tree codes.
//
// A payload holds the block's transactions but the coinbase, and enough beside
// them that any broken consensus rule shows in a few places:
//
//	txid nodes   the txid tree's inner nodes that do not depend on the coinbase
//	wtxid nodes  all inner nodes of the wtxid tree
//	index        an Entry per transaction
//	records      each transaction, then a Spend per input
//
// Positions count as in the block: the coinbase is 0, and is in the header.
package payload

import (
	"math/bits"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// A Layout locates the parts of the payload of a block with that many
// transactions, the coinbase included.
type Layout int

// A Tree is one of a block's two Merkle trees.
type Tree int

// The trees, in the order in which the payload holds them.
const (
	Txids Tree = iota
	Wtxids
)

// Depth returns the number of levels above the transactions, which are level 0.
func (l Layout) Depth() int { return bits.Len(uint(l) - 1) }

// Width returns the number of nodes in a level.
func (l Layout) Width(level int) int { return (int(l)-1)>>level + 1 }

// First returns the first node of each level that the payload holds. Node 0 of
// the txid tree depends on the coinbase, which commits to the payload.
func (t Tree) First() int {
	if t == Txids {
		return 1
	}
	return 0
}

// Node returns the offset of an inner node.
func (l Layout) Node(tree Tree, level, index int) int {
	nodes := index - tree.First()
	for below := 1; below < level; below++ {
		nodes += l.Width(below) - tree.First()
	}
	if tree == Wtxids {
		return l.end(Txids) + nodes*chainhash.HashSize
	}
	return nodes * chainhash.HashSize
}

func (l Layout) end(tree Tree) int { return l.Node(tree, l.Depth()+1, tree.First()) }

// Entry returns the offset of the index entry of the transaction at a position.
func (l Layout) Entry(position int) int { return l.end(Wtxids) + (position-1)*EntrySize }

// Records returns the offset of the first record.
func (l Layout) Records() int { return l.Entry(int(l)) }

// MaxOverhead bounds what one more transaction adds to a payload beside its
// record, and MaxSlack what the trees' odd levels add once.
const (
	MaxOverhead = EntrySize + 2*chainhash.HashSize
	MaxSlack    = 2 * 16 * chainhash.HashSize
)
