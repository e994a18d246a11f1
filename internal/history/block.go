package history

import (
	"errors"
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/block/payload"
)

// A Tx is a transaction with the outputs that it spends. It does not change.
type Tx struct {
	*payload.Record
	ID    chainhash.Hash
	Items []filter.Item
}

// NewTx works out a record's id and items.
func NewTx(r *payload.Record) *Tx { return &Tx{r, *r.Tx.Hash(), filter.Items(r)} }

// Inputs returns the transaction's inputs. Their witnesses may be cut short.
func (tx *Tx) Inputs() []*wire.TxIn { return tx.Tx.MsgTx().TxIn }

// Outputs returns the transaction's outputs.
func (tx *Tx) Outputs() []*wire.TxOut { return tx.Tx.MsgTx().TxOut }

// Raw returns the transaction's encoding, with its witnesses.
func (tx *Tx) Raw() []byte {
	if tx.Lean != nil {
		return tx.Lean.Bytes
	}
	return btcwire.AppendTx(nil, tx.Tx.MsgTx())
}

// Whole returns the transaction with all of its witnesses. It must not be changed.
func (tx *Tx) Whole() *wire.MsgTx {
	if tx.Lean == nil {
		return tx.Tx.MsgTx()
	}
	whole, _ := btcwire.ParseTx(tx.Lean.Bytes) // they have been read once
	return whole
}

// Footprint is roughly the memory that the transaction takes.
func (tx *Tx) Footprint() int {
	const perTx, perInput, perOutput, perWitnessItem = 400, 300, 100, 24
	size := perTx + perInput*len(tx.Inputs()) + perOutput*len(tx.Outputs()) + 2*len(tx.Raw())
	for i, spend := range tx.Spends {
		size += len(spend.Output.PkScript) + perWitnessItem*len(tx.Inputs()[i].Witness)
	}
	return size
}

// apart returns a copy that does not keep its block in memory.
func (tx *Tx) apart() *Tx {
	if tx.Lean == nil {
		return tx
	}
	record, _ := payload.ParseRecord(tx.Append(nil)) // it has been read once
	return NewTx(record)
}

// A Block is all transactions of a block, the coinbase first. It does not change.
type Block struct {
	Entry *chain.Entry
	Txs   []*Tx

	levels [][]chainhash.Hash // of the Merkle tree
}

// NewBlock fails unless the transactions are those that the header's Merkle root stands for.
func NewBlock(e *chain.Entry, coinbase *wire.MsgTx, records []*payload.Record) (*Block, error) {
	b := &Block{Entry: e, Txs: []*Tx{NewTx(&payload.Record{Tx: btcutil.NewTx(coinbase)})}}
	for _, r := range records {
		b.Txs = append(b.Txs, NewTx(r))
	}
	ids := make([]chainhash.Hash, len(b.Txs))
	for i, tx := range b.Txs {
		ids[i] = tx.ID
	}
	if b.levels = payload.MerkleLevels(ids); b.levels[len(b.levels)-1][0] != e.Bitcoin.MerkleRoot {
		return nil, errors.New("the block's transactions do not lead to its Merkle root")
	}
	return b, nil
}

// Branch returns the hashes that link the transaction at a position to the Merkle root.
func (b *Block) Branch(position int) []chainhash.Hash { return payload.Branch(b.levels, position) }

// Filter works out the block's filter.
func (b *Block) Filter() filter.Filter { return filter.Build(b.Entry.Hash, b.Records()) }

// Records returns those of all its transactions.
func (b *Block) Records() []*payload.Record {
	records := make([]*payload.Record, len(b.Txs))
	for i, tx := range b.Txs {
		records[i] = tx.Record
	}
	return records
}

// Whole returns the Bitcoin block.
func (b *Block) Whole() *wire.MsgBlock {
	whole := &wire.MsgBlock{Header: b.Entry.Bitcoin}
	for _, tx := range b.Txs {
		whole.Transactions = append(whole.Transactions, tx.Whole())
	}
	return whole
}

// Position returns that of a transaction in the block, or -1.
func (b *Block) Position(txid chainhash.Hash) int {
	return slices.IndexFunc(b.Txs, func(tx *Tx) bool { return tx.ID == txid })
}
