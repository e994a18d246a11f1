package netsync

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/transfer"
)

// maxRestores is the headers that one proof can need: its block's and an ancestor's.
const maxRestores = 2

// WithHeaders runs a step, and again after fetching each pruned header that it needs,
// from the given peers or any full peer.
func (s *Syncer) WithHeaders(ctx context.Context, step func() error, first ...peer.ID) error {
	err := step()
	for range maxRestores {
		pruned, ok := errors.AsType[chain.PrunedError](err)
		if !ok || s.RestoreChain(ctx, pruned.Entry, pruned.Entry, 0, first...) != nil {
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

// RestoreChain fetches again every pruned header from a block up to its descendant, with a task's
// patience. They go to disk, unless there is only one.
func (s *Syncer) RestoreChain(ctx context.Context, from, to *chain.Entry, patience time.Duration, first ...peer.ID) error {
	keep, pruned := s.index.Pruner.Unprune, s.index.Pruner.Pruned
	if from == to {
		keep, pruned = s.index.Pruner.Restore, func(e *chain.Entry) bool {
			_, err := s.index.HeaderBytes(e)
			return errors.As(err, new(chain.PrunedError))
		}
	}
	path := slices.DeleteFunc(to.Path(from.Height, math.MaxInt32), func(e *chain.Entry) bool { return !pruned(e) })
	if len(path) == 0 {
		return nil
	}
	last := path[len(path)-1]
	step := func(id peer.ID) transfer.Step {
		rest := path
		return func(ctx context.Context, room int) (bool, error) {
			for len(rest) > 0 && !pruned(rest[0]) {
				rest = rest[1:]
			}
			if len(rest) == 0 {
				return true, nil
			}
			headers, _, err := s.askWholeHeaders(ctx, id, headerRequest{room: room, target: last.Hash, locator: []chainhash.Hash{rest[0].Parent.Hash}})
			for i, e := range last.Path(rest[0].Height, len(headers)) {
				if err != nil || headers[i].Hash() != e.Hash {
					break
				}
				err = keep(headers[i])
			}
			if s.host.Judge(id, err); pruned(rest[0]) {
				return false, cmp.Or(err, errUnknownBlock)
			}
			return !slices.ContainsFunc(rest, pruned), nil
		}
	}
	err := s.Transfers.Fetch(ctx, transfer.Task{Class: transfer.NamedDisputes, Patience: patience, Sources: func() (sources []transfer.Source) {
		for _, id := range slices.Concat(first, s.FullPeers()) {
			sources = append(sources, s.Source(id, step(id)))
		}
		return sources
	}})
	if err != nil {
		return chain.PrunedError{Entry: path[0]}
	}
	return nil
}
