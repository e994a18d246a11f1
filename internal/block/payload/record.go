package payload

import (
	"math"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
)

// EntrySize is the width of an index entry.
const EntrySize = 16

// An Entry holds running totals, up to and including one transaction. The
// coinbase counts for nothing.
type Entry struct {
	End    int // of the record, counted from the first record
	Weight int
	SigOps int
	Fees   int64
}

// Append appends the entry. Only an invalid block overflows a field.
func (e Entry) Append(b []byte) []byte {
	for _, field := range []int{e.End, e.Weight, e.SigOps} {
		b = codec.AppendFixed(b, uint64(field), 3)
	}
	return codec.AppendFixed(b, uint64(e.Fees), 7)
}

// ParseEntry decodes EntrySize bytes. Any bytes are an entry.
func ParseEntry(data []byte) Entry {
	r := codec.NewReader("index entry", data)
	return Entry{End: int(r.Fixed(3)), Weight: int(r.Fixed(3)), SigOps: int(r.Fixed(3)), Fees: int64(r.Fixed(7))}
}

// A Spend says where an input's output was made, and what it is.
type Spend struct {
	Height   int32
	Position int
	Output   wire.TxOut
}

// A Record is a transaction with a Spend for each input.
type Record struct {
	Tx     *btcutil.Tx
	Spends []Spend

	// Lean is set by ParseRecord. Tx then has only the end of each witness.
	Lean *btcwire.Lean
}

// Weight returns the transaction's weight.
func (r *Record) Weight() int {
	if r.Lean == nil {
		return int(blockchain.GetTransactionWeight(r.Tx))
	}
	return (blockchain.WitnessScaleFactor-1)*r.Tx.MsgTx().SerializeSizeStripped() + len(r.Lean.Bytes)
}

// Append appends the record.
func (r *Record) Append(b []byte) []byte {
	if r.Lean == nil {
		b = btcwire.AppendTx(b, r.Tx.MsgTx())
	} else {
		b = append(b, r.Lean.Bytes...)
	}
	for _, s := range r.Spends {
		b = codec.AppendInt(codec.AppendInt(b, s.Height), s.Position)
		b = AppendOutput(b, &s.Output)
	}
	return b
}

// AppendOutput appends an output's value and script.
func AppendOutput(b []byte, out *wire.TxOut) []byte {
	return codec.AppendBytes(codec.AppendInt(b, out.Value), out.PkScript)
}

// ReadOutput reads what AppendOutput wrote.
func ReadOutput(r *codec.Reader) wire.TxOut {
	return wire.TxOut{Value: int64(r.Uint()), PkScript: r.Bytes(math.MaxInt32)}
}

// ParseRecord decodes data that holds exactly one record, in memory that its size bounds.
func ParseRecord(data []byte) (*Record, error) {
	r := codec.NewReader("record", data)
	tx, lean := btcwire.ReadLean(r, data)
	record := readSpends(r, tx)
	record.Lean = lean
	return record, r.Finish()
}

func readSpends(r *codec.Reader, tx *wire.MsgTx) *Record {
	record := &Record{Tx: btcutil.NewTx(tx)}
	for range tx.TxIn {
		record.Spends = append(record.Spends, Spend{Height: int32(r.Index()), Position: r.Index(), Output: ReadOutput(r)})
	}
	return record
}

// View returns the outputs that the record says it spends.
func (r *Record) View() *blockchain.UtxoViewpoint {
	view := blockchain.NewUtxoViewpoint()
	for i, in := range r.Tx.MsgTx().TxIn {
		s := &r.Spends[i]
		view.Entries()[in.PreviousOutPoint] = blockchain.NewUtxoEntry(&s.Output, s.Height, s.Position == 0)
	}
	return view
}

// Fee returns inputs less outputs. It means something only if the amounts are valid.
func (r *Record) Fee() int64 {
	var fee int64
	for _, s := range r.Spends {
		fee += s.Output.Value
	}
	for _, out := range r.Tx.MsgTx().TxOut {
		fee -= out.Value
	}
	return fee
}

// Plus returns the entry that follows e, for a record of size bytes.
func (e Entry) Plus(r *Record, size int) Entry {
	// The view has every input, which is the only way for the count to fail.
	sigOps, _ := blockchain.GetSigOpCost(r.Tx, false, r.View(), true, true)
	return Entry{
		End:    e.End + size,
		Weight: e.Weight + r.Weight(),
		SigOps: e.SigOps + sigOps,
		Fees:   e.Fees + max(0, r.Fee()),
	}
}
