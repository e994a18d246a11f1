package netsync

import (
	"context"
	"errors"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
)

// maxRestores is the headers that one proof can need: its block's and an ancestor's.
const maxRestores = 2

// WithHeaders runs a step, and again after fetching each pruned header that it needs,
// from the given peers or any full peer.
func (s *Syncer) WithHeaders(ctx context.Context, step func() error, first ...peer.ID) error {
	err := step()
	for range maxRestores {
		pruned, ok := errors.AsType[chain.PrunedError](err)
		if !ok || !s.restore(ctx, pruned.Entry, append(first, s.FullPeers()...)) {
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

func (s *Syncer) restore(ctx context.Context, e *chain.Entry, peers []peer.ID) bool {
	for _, id := range peers {
		headers, err := s.askHeaders(ctx, id, e.Hash, []chainhash.Hash{e.Parent.Hash})
		if err == nil && len(headers) == 1 && headers[0].Hash() == e.Hash {
			if err = s.index.Pruner.Restore(headers[0]); err == nil {
				return true
			}
		}
		s.host.Judge(id, err)
	}
	return false
}
