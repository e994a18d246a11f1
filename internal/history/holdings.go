package history

import (
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// heldBytes bounds the confirmed transactions of all scripts.
const heldBytes = 48 << 20

// holdings are the confirmed transactions of a tracker's scripts, each held once.
type holdings struct {
	limit, bytes int
	txs          map[chainhash.Hash]*holding
	spent        map[wire.OutPoint]bool // by them
}

type holding struct {
	*Entry
	scripts, size int
}

func newHoldings(limit int) holdings {
	return holdings{limit: limit, txs: map[chainhash.Hash]*holding{}, spent: map[wire.OutPoint]bool{}}
}

func (hs *holdings) full() bool { return hs.bytes > hs.limit }

// add holds a transaction for one more script.
func (hs *holdings) add(block *Block, position int) *holding {
	tx := block.Txs[position]
	h := hs.txs[tx.ID]
	if h == nil {
		h = &holding{Entry: &Entry{Tx: tx.apart(), Block: block.Entry, Position: position, Branch: block.Branch(position)}}
		h.size = tx.Footprint() + chainhash.HashSize*len(h.Branch)
		hs.txs[tx.ID], hs.bytes = h, hs.bytes+h.size
		for _, in := range tx.Inputs() {
			hs.spent[in.PreviousOutPoint] = true
		}
	}
	h.scripts++
	return h
}

// drop undoes add, and returns the transaction's size.
func (hs *holdings) drop(e *Entry) int {
	h := hs.txs[e.ID]
	if h.scripts--; h.scripts > 0 {
		return h.size
	}
	delete(hs.txs, e.ID)
	hs.bytes -= h.size
	for _, in := range e.Inputs() {
		delete(hs.spent, in.PreviousOutPoint)
	}
	return h.size
}
