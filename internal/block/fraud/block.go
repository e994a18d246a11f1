package fraud

import (
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/payload"
)

// A symbolSource returns a base symbol of a block's tree.
type symbolSource func(e *chain.Entry, index int) ([]byte, error)

// A block reads a payload that may be any bytes. Where they make no sense it returns
// a Violation. That is right for an ancestor too: its fault is its descendants'.
type block struct {
	*chain.Entry
	headers Headers
	symbol  symbolSource
	layout  payload.Layout

	header  *chain.Header // nil until needed
	records map[int]*record
	pause   Pause // or nil
}

// A record is a transaction with the index entries on both sides of it.
type record struct {
	*payload.Record
	before, after payload.Entry
}

func newBlock(headers Headers, e *chain.Entry, symbol symbolSource) *block {
	return &block{Entry: e, headers: headers, symbol: symbol, layout: payload.Layout(e.TxCount), records: map[int]*record{}}
}

// at returns this block or its ancestor at a height between 1 and its own.
func (b *block) at(height int32) *block {
	if height == b.Height {
		return b
	}
	return newBlock(b.headers, b.Ancestor(height), b.symbol)
}

func (b *block) loadHeader() (err error) {
	if b.header == nil {
		b.header, err = b.headers.Header(b.Entry)
	}
	return err
}

// read returns bytes within the payload. The header rules put the nodes and the
// index there.
func (b *block) read(offset, size int) ([]byte, error) {
	data := make([]byte, 0, size)
	for len(data) < size {
		at := offset + len(data)
		symbol, err := b.symbol(b.Entry, at/b.SymbolSize)
		if err != nil {
			return nil, err
		}
		symbol = symbol[at%b.SymbolSize:]
		data = append(data, symbol[:min(len(symbol), size-len(data))]...)
	}
	return data, nil
}

// totals returns the index entry at a position. The coinbase's is zero.
func (b *block) totals(position int) (payload.Entry, error) {
	if position == 0 {
		return payload.Entry{}, nil
	}
	data, err := b.read(b.layout.Entry(position), payload.EntrySize)
	return payload.ParseEntry(data), err
}

func (b *block) record(position int) (r *record, err error) {
	if position < 1 || position >= b.TxCount {
		return nil, errNoSuchPlace
	}
	if r := b.records[position]; r != nil {
		return r, nil
	}
	r = new(record)
	if r.before, err = b.totals(position - 1); err != nil {
		return nil, err
	}
	if r.after, err = b.totals(position); err != nil {
		return nil, err
	}
	start, end := b.layout.Records()+r.before.End, b.layout.Records()+r.after.End
	if start > end || end > b.PayloadSize || position == b.TxCount-1 && end < b.PayloadSize {
		return nil, violated(fmt.Errorf("the index puts transaction %d at bytes %d to %d of %d", position, start, end, b.PayloadSize))
	}
	data, err := b.read(start, end-start)
	if err != nil {
		return nil, err
	}
	if r.Record, err = payload.ParseRecord(data); err != nil {
		return nil, violated(fmt.Errorf("transaction %d: %w", position, err))
	}
	b.records[position] = r
	return r, nil
}

// node returns a node that the payload holds, or at level 0 a transaction's hash.
func (b *block) node(tree payload.Tree, level, index int) (hash chainhash.Hash, err error) {
	if level > 0 {
		data, err := b.read(b.layout.Node(tree, level, index), len(hash))
		copy(hash[:], data)
		return hash, err
	}
	if index == 0 {
		return hash, nil // the coinbase's wtxid
	}
	r, err := b.record(index)
	if err != nil {
		return hash, err
	}
	return r.Leaf(tree), nil
}
