package btcwire

import (
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/base/codec"
)

// leanItems is the most that follows a witness's arguments: a script, a control block and an annex.
const leanItems = 3

// A Lean is the encoding of a transaction whose witnesses are decoded only in part. An empty
// item takes one byte, but 24 once decoded, and a block has room for four million.
type Lean struct {
	Bytes     []byte
	witnesses [][]byte // none if the transaction has none
}

// ReadLean is ReadTx for a reader at the start of data. It keeps the last three items of each
// witness, which share data's memory.
func ReadLean(r *codec.Reader, data []byte) (*wire.MsgTx, *Lean) {
	lean := new(Lean)
	tx := readTx(r, func() wire.TxWitness {
		lean.witnesses = append(lean.witnesses, data[len(data)-r.Len():])
		return lastItems(r, leanItems)
	})
	lean.Bytes = data[:len(data)-r.Len()]
	return tx, lean
}

// Witness returns at most limit items, from the end of an input's witness.
func (l *Lean) Witness(input, limit int) wire.TxWitness {
	if l.witnesses == nil {
		return nil
	}
	return lastItems(codec.NewReader("witness", l.witnesses[input]), limit)
}

func lastItems(r *codec.Reader, limit int) wire.TxWitness {
	left := count(r, 1)
	items := make(wire.TxWitness, 0, min(left, limit))
	for ; left > 0; left-- {
		if item := r.Take(count(r, 1)); left <= limit {
			items = append(items, item)
		}
	}
	return items
}

// SplitTxs returns the encoding of each transaction in what AppendTxs wrote.
func SplitTxs(data []byte) ([][]byte, error) {
	r := codec.NewReader("transaction list", data)
	txs := codec.List(r, len(data)/minTx, func() []byte {
		_, lean := ReadLean(r, data[len(data)-r.Len():])
		return lean.Bytes
	})
	return txs, r.Finish()
}
