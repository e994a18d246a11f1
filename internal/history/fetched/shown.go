package fetched

import (
	"cmp"
	"context"
	"errors"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/storage/store"
)

// shownKey holds a version and the last block that wallets have been shown. The links cannot
// stand in for it, since they outlast a rollback.
var shownKey = []byte("shown")

func loadShown(db *store.DB, index *chain.Index) (*chain.Entry, error) {
	genesis := index.Tip().Ancestor(0)
	data, err := db.Get(store.Meta, shownKey)
	if errors.Is(err, store.ErrNotFound) {
		return genesis, nil
	} else if err != nil {
		return nil, err
	}
	r := codec.NewReader("shown block", data)
	r.Version(recordVersion)
	e := index.Lookup(r.Hash())
	if err := r.Finish(); err != nil {
		return nil, db.Damaged(err)
	}
	return cmp.Or(e, genesis), nil
}

func saveShown(db *store.DB, e *chain.Entry) error {
	var batch store.Batch
	batch.Put(store.Meta, shownKey, append([]byte{recordVersion}, e.Hash[:]...))
	return db.Write(&batch)
}

// followRollbacks runs with or without wallets, and does not wait for the auditor, which a peer can stall.
func (s *Source) followRollbacks(ctx context.Context) {
	for ctx.Err() == nil {
		changed := s.cfg.Index.Changed.Next()
		s.update(s.trim)
		notify.Any(ctx, changed, nil, nil)
	}
}

// trim takes the view back to the accepted chain. It needs the lock.
func (s *Source) trim() {
	if s.shown = s.cfg.Index.Tip().Fork(s.shown); s.view.Tip != nil {
		s.view.Tip = s.shown
	}
}
