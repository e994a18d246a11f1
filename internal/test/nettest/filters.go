package nettest

import (
	"context"
	"errors"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/history/messages"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// Filter makes a rogue serve filters, and leave every script out of those of the blocks that
// hides picks. Of a block that it does not hold, it knows only the coinbase.
func (r *Rogue) Filter(hides func(*chain.Entry) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hides = hides
}

// HideNothing makes a rogue's filters true.
func HideNothing(*chain.Entry) bool { return false }

// filters returns those of the whole chain that a request is about, and how many it asks for.
func (r *Rogue) filters(request []byte) (filters []filter.Filter, asked int, err error) {
	q := Must(messages.ParseRange(request))
	r.mu.Lock()
	defer r.mu.Unlock()
	last := r.Index.Lookup(q.Last)
	if last == nil || r.hides == nil {
		return nil, 0, errors.New("no")
	}
	for _, e := range last.Path(1, int(last.Height)) {
		var records []*payload.Record
		if !r.hides(e) {
			if b := r.blocks[e.Hash]; b != nil && b.Tree != nil {
				records, _ = payload.Records(b.Header.Layout(), b.Tree.Data()) // junk has none
			}
			records = append(records, &payload.Record{Tx: btcutil.NewTx(Must(r.Index.Header(e)).Coinbase)})
		}
		filters = append(filters, filter.Build(e.Hash, records))
	}
	return filters, q.Count, nil
}

func (r *Rogue) serveFilters(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	filters, asked, err := r.filters(request)
	return codec.AppendStrings(nil, filters[len(filters)-asked:]), err
}

// FilterHashes is the rogue's handler of that protocol, for a test that wraps it.
func (r *Rogue) FilterHashes(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	filters, asked, err := r.filters(request)
	var reply messages.Hashes
	for i, f := range filters {
		if i < len(filters)-asked {
			reply.Before = reply.Before.Next(f.Hash())
		} else {
			reply.Hashes = append(reply.Hashes, f.Hash())
		}
	}
	return reply.Bytes(), err
}
