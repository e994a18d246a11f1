package ledger

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/storage/store"
)

// ErrUnknownOutput reports an output that no block of a branch made.
var ErrUnknownOutput = errors.New("no such output on this branch")

// A txIndex is what the store knows of a txid. It covers every branch and spent
// outputs too, which btcd's UTXO set does not.
type txIndex struct {
	outputs []wire.TxOut
	places  []place
}

type place struct {
	block    chainhash.Hash
	position int
}

func (l *Ledger) readTxIndex(txid chainhash.Hash) (txIndex, error) {
	data, err := l.db.Get(store.Outputs, txid[:])
	if errors.Is(err, store.ErrNotFound) {
		return txIndex{}, nil
	} else if err != nil {
		return txIndex{}, err
	}
	r := codec.NewReader("output index", data)
	t := txIndex{
		outputs: codec.List(r, math.MaxInt32, func() wire.TxOut { return payload.ReadOutput(r) }),
		places:  codec.List(r, math.MaxInt32, func() place { return place{r.Hash(), r.Index()} }),
	}
	if err := r.Finish(); err != nil {
		return txIndex{}, l.db.Damaged(err)
	}
	return t, nil
}

func (l *Ledger) indexOutputs(batch *store.Batch, e *chain.Entry, block *btcutil.Block) error {
	for position, tx := range block.Transactions() {
		known, err := l.readTxIndex(*tx.Hash())
		if err != nil {
			return err
		}
		if slices.Contains(known.places, place{e.Hash, position}) {
			continue
		}
		b := codec.AppendInt(nil, len(tx.MsgTx().TxOut))
		for _, out := range tx.MsgTx().TxOut {
			b = payload.AppendOutput(b, out)
		}
		b = codec.AppendInt(b, len(known.places)+1)
		for _, p := range append(known.places, place{e.Hash, position}) {
			b = codec.AppendInt(append(b, p.block[:]...), p.position)
		}
		batch.Put(store.Outputs, tx.Hash()[:], b)
	}
	return nil
}

// An Origin is a transaction's place on one branch, and its outputs.
type Origin struct {
	Height   int32
	Position int
	Outputs  []wire.TxOut
}

// spend describes one of the outputs, or returns nil. So does a nil Origin.
func (o *Origin) spend(index uint32) *payload.Spend {
	if o == nil || uint64(index) >= uint64(len(o.Outputs)) {
		return nil
	}
	return &payload.Spend{Height: o.Height, Position: o.Position, Output: o.Outputs[index]}
}

// Find returns where the chain that ends in tip holds a transaction, or nil.
func (l *Ledger) Find(tip *chain.Entry, txid chainhash.Hash) (*Origin, error) {
	t, err := l.readTxIndex(txid)
	for _, p := range t.places {
		if e := l.index.Lookup(p.block); e != nil && tip.Contains(e) {
			return &Origin{e.Height, p.position, t.outputs}, nil
		}
	}
	return nil, err
}

// A Resolver makes the records of a block, one transaction after another.
type Resolver struct {
	ledger  *Ledger
	parent  *chain.Entry
	origins map[chainhash.Hash]*Origin
	Records []*payload.Record
}

// NewResolver starts a block on top of a stored one.
func (l *Ledger) NewResolver(parent *chain.Entry) *Resolver {
	return &Resolver{ledger: l, parent: parent, origins: make(map[chainhash.Hash]*Origin)}
}

// Resolve looks up what tx spends, among the ancestors and the records so far.
// It does not ask whether those outputs are still unspent.
func (r *Resolver) Resolve(tx *btcutil.Tx) (*payload.Record, error) {
	record := &payload.Record{Tx: tx}
	for _, in := range tx.MsgTx().TxIn {
		point := in.PreviousOutPoint
		origin := r.origins[point.Hash]
		if origin == nil {
			var err error
			if origin, err = r.ledger.Find(r.parent, point.Hash); err != nil {
				return nil, err
			}
			r.origins[point.Hash] = origin
		}
		spend := origin.spend(point.Index)
		if spend == nil {
			return nil, fmt.Errorf("%v: %w", point, ErrUnknownOutput)
		}
		record.Spends = append(record.Spends, *spend)
	}
	return record, nil
}

// Append puts a record in the block.
func (r *Resolver) Append(record *payload.Record) {
	r.Records = append(r.Records, record)
	origin := &Origin{Height: r.parent.Height + 1, Position: len(r.Records)}
	for _, out := range record.Tx.MsgTx().TxOut {
		origin.Outputs = append(origin.Outputs, *out)
	}
	r.origins[*record.Tx.Hash()] = origin
}

// Records resolves the transactions that follow the coinbase in a child of parent.
func (l *Ledger) Records(parent *chain.Entry, txs []*btcutil.Tx) ([]*payload.Record, error) {
	r := l.NewResolver(parent)
	for _, tx := range txs {
		record, err := r.Resolve(tx)
		if err != nil {
			return nil, err
		}
		r.Append(record)
	}
	return r.Records, nil
}
