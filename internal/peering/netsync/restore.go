package netsync

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
)

const (
	// maxRestores is the headers that one proof can need: its block's and an ancestor's.
	maxRestores = 2

	// restoreStagger is how long a peer has before the next is asked as well.
	restoreStagger = 500 * time.Millisecond
)

// WithHeaders runs a step, and again after fetching each pruned header that it needs,
// from the given peers or any full peer.
func (s *Syncer) WithHeaders(ctx context.Context, step func() error, first ...peer.ID) error {
	err := step()
	for range maxRestores {
		pruned, ok := errors.AsType[chain.PrunedError](err)
		if !ok || !s.restore(ctx, pruned.Entry, pruned.Entry, first, s.index.Pruner.Restore) {
			break
		}
		err = step()
	}
	return err
}

// Restore fetches a block's header again if it is pruned.
func (s *Syncer) Restore(ctx context.Context, e *chain.Entry, first ...peer.ID) error {
	return s.WithHeaders(ctx, func() error {
		_, err := s.index.HeaderBytes(e)
		return err
	}, first...)
}

// RestoreChain fetches again, to disk, every pruned header from a block up to its descendant.
func (s *Syncer) RestoreChain(ctx context.Context, from, to *chain.Entry, first ...peer.ID) error {
	for _, e := range to.Path(from.Height, math.MaxInt32) {
		if s.index.Pruner.Pruned(e) && !s.restore(ctx, e, to, first, s.index.Pruner.Unprune) {
			return chain.PrunedError{Entry: e}
		}
	}
	return nil
}

// restore reports whether some peer has sent e's header, and perhaps those after it on the
// way to end. No peer that stalls holds up the next.
func (s *Syncer) restore(ctx context.Context, e, end *chain.Entry, first []peer.ID, keep func(*chain.Header) error) bool {
	others := slices.DeleteFunc(s.FullPeers(), func(id peer.ID) bool { return slices.Contains(first, id) })
	dialled := slices.DeleteFunc(slices.Clone(others), func(id peer.ID) bool { return !s.host.Dialled(id) })
	ctx, done := context.WithCancel(ctx)
	defer done()
	var wg sync.WaitGroup
	var restored atomic.Bool
	for _, id := range slices.Concat(first, dialled, slices.DeleteFunc(others, s.host.Dialled)) {
		ended := make(chan struct{})
		wg.Go(func() {
			defer close(ended)
			headers, err := s.askHeaders(ctx, id, end.Hash, []chainhash.Hash{e.Parent.Hash})
			for i, at := range end.Path(e.Height, len(headers)) {
				if headers[i].Hash() != at.Hash {
					break
				} else if err = keep(headers[i]); err != nil {
					break
				}
				restored.Store(true)
				done()
			}
			s.host.Judge(id, err)
		})
		if !notify.Wait(ctx, ended, restoreStagger) {
			break
		}
	}
	wg.Wait()
	return restored.Load()
}
