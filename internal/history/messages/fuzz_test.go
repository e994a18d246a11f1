package messages

import (
	"bytes"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/filter"
)

// Whatever parses has one encoding.
func FuzzMessages(f *testing.F) {
	f.Add(Range{Count: 3}.Bytes())
	f.Add(Hashes{Hashes: make([]filter.Hash, 2)}.Bytes())
	f.Add(Cursor{1, 1 << 60}.Bytes())
	f.Add((&Delta{Afresh: true, Removed: make([]chainhash.Hash, 2), Added: [][]byte{make([]byte, 70)}}).Bytes())
	f.Add(codec.AppendStrings(nil, []filter.Filter{{0}, {1, 2, 3, 4}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		var again [][]byte
		if q, err := ParseRange(data); err == nil {
			again = append(again, q.Bytes())
		}
		if h, err := ParseHashes(data, 2); err == nil {
			again = append(again, h.Bytes())
		}
		if c, err := ParseCursor(data); err == nil {
			again = append(again, c.Bytes())
		}
		if d, err := ParseDelta(data); err == nil {
			again = append(again, d.Bytes())
		}
		if filters, err := ParseFilters(data, 2); err == nil {
			again = append(again, codec.AppendStrings(nil, filters))
		}
		for _, encoded := range again {
			if !bytes.Equal(encoded, data) {
				t.Errorf("%x is read as %x", data, encoded)
			}
		}
	})
}
