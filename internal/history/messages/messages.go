// Package messages encodes what a light node asks on behalf of its wallets, and the answers.
// None of it depends on a wallet's scripts. docs/protocol.md gives the formats.
package messages

import (
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/filter"
)

const (
	// MaxBlocks is the longest Range.
	MaxBlocks = 2000

	// MaxRemoved is the most txids in a Delta.
	MaxRemoved = 32 << 10

	// MaxRecord is the largest transaction in a Delta, with the outputs that it spends.
	MaxRecord = 1 << 20
	minRecord = 50
)

// A Range asks about the Count blocks that end in Last.
type Range struct {
	Last  chainhash.Hash
	Count int
}

// Bytes encodes the range.
func (q Range) Bytes() []byte { return codec.AppendInt(q.Last[:], q.Count) }

// ParseRange decodes a range.
func ParseRange(data []byte) (Range, error) {
	r := codec.NewReader("filter request", data)
	return Range{r.Hash(), r.Int(MaxBlocks)}, r.Finish()
}

// Hashes are those of the filters of a range, with the link of the block before it.
type Hashes struct {
	Before filter.Link
	Hashes []filter.Hash
}

// Bytes encodes the answer.
func (h Hashes) Bytes() []byte { return codec.AppendHashes(h.Before[:], h.Hashes) }

// ParseHashes decodes the answer about a range of count blocks.
func ParseHashes(data []byte, count int) (Hashes, error) {
	r := codec.NewReader("filter hashes", data)
	h := Hashes{r.Hash(), codec.Hashes[filter.Hash](r, count)}
	if len(h.Hashes) != count {
		r.Fail("too few")
	}
	return h, r.Finish()
}

// ParseFilters decodes the filters of the first blocks of a range of count.
func ParseFilters(data []byte, count int) ([]filter.Filter, error) {
	r := codec.NewReader("filters", data)
	filters := codec.List(r, count, func() filter.Filter { return r.Bytes(filter.MaxSize) })
	if len(filters) == 0 {
		r.Fail("there are none")
	}
	return filters, r.Finish()
}

// A Cursor says how much a client knows of a server's mempool. The zero value knows nothing.
type Cursor struct{ Added, Removed uint64 }

// Bytes encodes the cursor.
func (c Cursor) Bytes() []byte { return codec.AppendInt(codec.AppendInt(nil, c.Added), c.Removed) }

// ParseCursor decodes a cursor.
func ParseCursor(data []byte) (Cursor, error) {
	r := codec.NewReader("mempool cursor", data)
	return Cursor{r.Uint(), r.Uint()}, r.Finish()
}

// A Delta is what has changed in a mempool since a cursor. Removals come first.
type Delta struct {
	Next    Cursor
	Afresh  bool           // all that the client knew is removed
	Tip     chainhash.Hash // the server's
	Removed []chainhash.Hash
	Added   [][]byte // records, as in a payload
}

// Bytes encodes the delta.
func (d *Delta) Bytes() []byte {
	afresh := byte(0)
	if d.Afresh {
		afresh = 1
	}
	b := append(append(d.Next.Bytes(), afresh), d.Tip[:]...)
	return codec.AppendStrings(codec.AppendHashes(b, d.Removed), d.Added)
}

// ParseDelta decodes a delta, but not its records.
func ParseDelta(data []byte) (*Delta, error) {
	r := codec.NewReader("mempool delta", data)
	d := &Delta{Next: Cursor{r.Uint(), r.Uint()}, Afresh: r.Int(1) == 1, Tip: r.Hash()}
	d.Removed, d.Added = codec.Hashes[chainhash.Hash](r, MaxRemoved), r.Strings(len(data)/minRecord, MaxRecord)
	return d, r.Finish()
}
