// Package btcwire reads and writes Bitcoin transactions for btcd's types.
//
// btcd's own decoder allocates whatever a count claims, about 100 MB for a few
// hostile bytes. This one allocates in proportion to its input.
package btcwire

import (
	"bytes"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/base/codec"
)

// The fewest bytes that each item takes.
const (
	minInput  = 41
	minOutput = 9
	minTx     = 10
)

// ReadTx reads one transaction in Bitcoin's encoding, with or without witnesses.
func ReadTx(r *codec.Reader) *wire.MsgTx {
	return readTx(r, func() wire.TxWitness {
		witness := make(wire.TxWitness, count(r, 1))
		for i := range witness {
			witness[i] = script(r)
		}
		return witness
	})
}

func readTx(r *codec.Reader, readWitness func() wire.TxWitness) *wire.MsgTx {
	tx := &wire.MsgTx{Version: int32(r.Fixed(4))}
	inputs := count(r, minInput)
	segwit := inputs == 0
	if segwit {
		if r.Byte() != 1 {
			r.Fail("transaction has no inputs")
		}
		inputs = count(r, minInput)
	}
	for range inputs {
		tx.TxIn = append(tx.TxIn, &wire.TxIn{
			PreviousOutPoint: wire.OutPoint{Hash: r.Hash(), Index: uint32(r.Fixed(4))},
			SignatureScript:  script(r),
			Sequence:         uint32(r.Fixed(4)),
		})
	}
	for range count(r, minOutput) {
		tx.TxOut = append(tx.TxOut, &wire.TxOut{Value: int64(r.Fixed(8)), PkScript: script(r)})
	}
	if segwit {
		for _, in := range tx.TxIn {
			in.Witness = readWitness()
		}
		if !tx.HasWitness() {
			r.Fail("transaction is marked as segwit but has no witness")
		}
	}
	tx.LockTime = uint32(r.Fixed(4))
	return tx
}

// count reads a CompactSize count of items that take at least size bytes each.
func count(r *codec.Reader, size int) int {
	n := r.Fixed(1)
	if n >= 0xfd {
		width := 2 << (n - 0xfd)
		if n = r.Fixed(width); wire.VarIntSerializeSize(n) != 1+width {
			r.Fail("count is not in its shortest form")
		}
	}
	if n > uint64(r.Len()/size) {
		r.Fail("truncated")
		return 0
	}
	return int(n)
}

// script copies, so that a cached output does not keep a whole block in memory.
func script(r *codec.Reader) []byte { return bytes.Clone(r.Take(count(r, 1))) }

// ParseTx decodes data that holds exactly one transaction.
func ParseTx(data []byte) (*wire.MsgTx, error) {
	r := codec.NewReader("transaction", data)
	tx := ReadTx(r)
	return tx, r.Finish()
}

// AppendTx appends a transaction with its witnesses.
func AppendTx(b []byte, tx *wire.MsgTx) []byte {
	buffer := bytes.NewBuffer(b)
	_ = tx.Serialize(buffer) // a Buffer does not fail
	return buffer.Bytes()
}

// AppendTxs appends transactions after their count.
func AppendTxs(b []byte, txs []*wire.MsgTx) []byte {
	b = codec.AppendInt(b, len(txs))
	for _, tx := range txs {
		b = AppendTx(b, tx)
	}
	return b
}

// ParseTxs decodes what AppendTxs wrote.
func ParseTxs(data []byte) ([]*wire.MsgTx, error) {
	r := codec.NewReader("transaction list", data)
	txs := codec.List(r, len(data)/minTx, func() *wire.MsgTx { return ReadTx(r) })
	return txs, r.Finish()
}

// ReadHeader reads Bitcoin's 80-byte header.
func ReadHeader(r *codec.Reader) (h wire.BlockHeader) {
	_ = h.Deserialize(bytes.NewReader(r.Take(wire.MaxBlockHeaderPayload))) // r reports truncation
	return h
}

// AppendHeader appends Bitcoin's 80-byte header.
func AppendHeader(b []byte, h *wire.BlockHeader) []byte {
	buffer := bytes.NewBuffer(b)
	_ = h.Serialize(buffer) // a Buffer does not fail
	return buffer.Bytes()
}
