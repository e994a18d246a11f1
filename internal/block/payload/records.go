package payload

import (
	"fmt"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
)

// Records extracts the records of a payload, as ParseRecord would. They share its memory.
func Records(layout Layout, data []byte) ([]*Record, error) {
	r := codec.NewReader("payload", data)
	r.Take(layout.Records())
	var records []*Record
	for position := 1; position < int(layout); position++ {
		tx, lean := btcwire.ReadLean(r, data[len(data)-r.Len():])
		record := readSpends(r, tx)
		if err := r.Err(); err != nil {
			return nil, fmt.Errorf("transaction %d: %w", position, err)
		}
		record.Lean, records = lean, append(records, record)
	}
	return records, r.Finish()
}
