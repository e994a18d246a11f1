package chain

import (
	"math/big"
	"slices"
	"sort"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// An Entry is a valid header's place in the tree of headers. Its exported fields
// never change.
type Entry struct {
	Hash        chainhash.Hash
	Height      int32
	Parent      *Entry
	Work        *big.Int // of the chain up to and including this block
	Bitcoin     wire.BlockHeader
	TxCount     int
	PayloadSize int
	SymbolSize  int // of the base layer; it is the network's
	Generations Generations

	skip    *Entry // a far ancestor, for look-ups in logarithmic time
	arrival int    // its place in the order in which the index got its headers

	// Guarded by the index's lock.
	children []*Entry
	verdict  verdict
	accepted bool      // this block and all before it are available and not rejected
	since    time.Time // when the last of them became available
	fault    *Entry    // the rejected block, this or an ancestor, that rejects this one
}

// link sets the fields that follow from the parent.
func (e *Entry) link(parent *Entry) {
	e.Parent, e.Height, e.SymbolSize = parent, parent.Height+1, parent.SymbolSize
	e.Work = new(big.Int).Add(parent.Work, blockchain.CalcWork(e.Bitcoin.Bits))
	e.skip = parent.Ancestor(e.Height & (e.Height - 1))
	if slices.Equal(e.Generations, parent.Generations) {
		e.Generations = parent.Generations
	}
}

// Ancestor returns the block at a height of the chain that ends in e, or nil.
func (e *Entry) Ancestor(height int32) *Entry {
	if height < 0 || height > e.Height {
		return nil
	}
	for e != nil && e.Height > height {
		if e.skip != nil && e.skip.Height >= height {
			e = e.skip
		} else {
			e = e.Parent
		}
	}
	return e
}

// Contains reports whether other is e or an ancestor of e.
func (e *Entry) Contains(other *Entry) bool { return e.Ancestor(other.Height) == other }

// Fork returns the last block that the chains of e and other share.
func (e *Entry) Fork(other *Entry) *Entry {
	top := min(e.Height, other.Height)
	back := sort.Search(int(top), func(back int) bool { return e.Ancestor(top-int32(back)) == other.Ancestor(top-int32(back)) })
	return e.Ancestor(top - int32(back))
}

// Path returns at most limit blocks of the chain that ends in e, starting at a
// height.
func (e *Entry) Path(from int32, limit int) []*Entry {
	path := make([]*Entry, max(0, min(limit, int(e.Height-from)+1)))
	at := e.Ancestor(from + int32(len(path)) - 1)
	for i := len(path) - 1; i >= 0; i-- {
		path[i], at = at, at.Parent
	}
	return path
}

// Locator lists e and ever sparser ancestors, from which a peer can tell where
// its chain leaves ours.
func (e *Entry) Locator() []chainhash.Hash {
	var hashes []chainhash.Hash
	for back := int32(0); back < e.Height; back = max(1, 2*back) {
		hashes = append(hashes, e.Ancestor(e.Height-back).Hash)
	}
	return hashes
}

// MedianTime returns the median timestamp of the eleven blocks that end in e.
func (e *Entry) MedianTime() time.Time { return blockchain.CalcPastMedianTime(headerContext{e}) }

func (e *Entry) outworks(other *Entry) bool { return e.Work.Cmp(other.Work) > 0 }
