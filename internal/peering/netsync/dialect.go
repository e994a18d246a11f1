package netsync

import (
	"context"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/p2p"
)

// A dialect is all that a node does differently for peers of an older version, beyond not
// sending them requests that they do not list.
type dialect interface {
	progress(ctx context.Context, id peer.ID, target *chain.Entry, guess int32) (Progress, error)
	notices(to peer.ID, from int) []chain.Notice
	proof(to peer.ID, n chain.Notice) ([]byte, error)
	offer(to peer.ID, e *chain.Entry, data []byte) (p2p.Protocol, [][]byte, error)
	offerSize(to peer.ID, e *chain.Entry) int
}

// newDialect is replaced by version1.go, so that nothing else names that file.
var newDialect = func(s *Syncer) dialect { return version2{s} }

// version2 takes every peer for one of this version.
type version2 struct{ *Syncer }

func (v version2) progress(ctx context.Context, id peer.ID, target *chain.Entry, guess int32) (Progress, error) {
	return v.searchProgress(ctx, id, target, guess)
}

func (v version2) notices(_ peer.ID, from int) []chain.Notice {
	return v.index.Proofs.Notices(from, maxNotices)
}

func (v version2) proof(_ peer.ID, n chain.Notice) ([]byte, error) { return v.index.Proofs.Bytes(n) }

func (version2) offer(_ peer.ID, e *chain.Entry, data []byte) (p2p.Protocol, [][]byte, error) {
	return p2p.Offer, [][]byte{slices.Concat(e.Hash[:], data)}, nil
}

func (version2) offerSize(_ peer.ID, e *chain.Entry) int { return e.PayloadSize }
