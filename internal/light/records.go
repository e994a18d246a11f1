package light

import (
	"errors"
	"math"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/chain"
	"github.com/spar-node/spar/internal/chain/store"
	"github.com/spar-node/spar/internal/codec"
	"github.com/spar-node/spar/internal/sampling"
)

// A Receipt is what sampling one block cost.
type Receipt struct {
	Samples     int // verified
	SampleBytes int
	WireBytes   int // both directions, with handshakes and failed attempts
}

func (r Receipt) bytes() []byte {
	return codec.AppendInt(codec.AppendInt(codec.AppendInt(nil, r.Samples), r.SampleBytes), r.WireBytes)
}

func parseReceipt(data []byte) (Receipt, error) {
	r := codec.NewReader("receipt", data)
	receipt := Receipt{r.Index(), r.Int(math.MaxInt), r.Int(math.MaxInt)}
	return receipt, r.Finish()
}

func putDraws(batch *store.Batch, e *chain.Entry, queries []cmt.Query) {
	b := codec.AppendInt(nil, len(queries))
	for _, q := range queries {
		b = sampling.AppendQuery(b, q)
	}
	batch.Put(store.Draws, e.Hash[:], b)
}

func loadDraws(db *store.DB, e *chain.Entry) ([]cmt.Query, error) {
	data, err := db.Get(store.Draws, e.Hash[:])
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	r := codec.NewReader("drawn queries", data)
	queries := codec.List(r, len(data), func() cmt.Query { return sampling.ReadQuery(r) })
	return queries, r.Finish()
}
