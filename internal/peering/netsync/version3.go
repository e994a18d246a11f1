package netsync

import (
	"context"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

// The requests of version 3, in which the asker chooses the size of each piece.
var (
	HeaderPieces = p2p.Protocol{Name: p2p.Headers.Name, Version: 3, MaxRequest: 8 << 10, MaxReply: 2 << 20}
	ProofPieces  = p2p.Protocol{Name: p2p.Proof.Name, Version: 3, MaxRequest: 128, MaxReply: 2 << 20}
	BlockPieces  = p2p.Protocol{Name: p2p.Blocks.Name, Version: 3, MaxRequest: 64, MaxReply: 2 << 20}
	OfferPieces  = p2p.Protocol{Name: p2p.Offer.Name, Version: 3, MaxRequest: 64 + 2<<20, MaxReply: 8}
)

// onePiece is the size up to which a thing goes in a single request of an older version.
const onePiece = 32 << 10

// AskRange returns the function that asks a peer for a range of the thing that name stands for.
func (s *Syncer) AskRange(id peer.ID, p p2p.Protocol, name []byte) func(ctx context.Context, offset, length int) ([]byte, error) {
	return func(ctx context.Context, offset, length int) ([]byte, error) {
		exact := p
		exact.MaxReply = length
		return s.host.Request(ctx, id, exact, append(codec.AppendInt(codec.AppendInt(nil, offset), length), name...))
	}
}

// ServeRange returns the handler that answers AskRange, given one that answers a name with the whole thing.
func ServeRange(p p2p.Protocol, whole p2p.Handler) p2p.Handler {
	return func(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
		r := codec.NewReader("range request", request)
		offset, length, name := r.Index(), r.Int(p.MaxReply), r.Rest()
		if err := r.Finish(); err != nil {
			return nil, err
		}
		data, err := whole(ctx, from, name)
		data = data[min(offset, len(data)):]
		return append([]byte(nil), data[:min(length, len(data))]...), err // a copy, or the reply would hold the whole
	}
}

// Source returns a peer or server as the source of a task, with the rank that the node gives it.
func (s *Syncer) Source(id peer.ID, step transfer.Step) transfer.Source {
	source := transfer.Source{ID: id, Rank: fair.Stranger, Step: step}
	if s.host.Chosen(id) {
		source.Rank = fair.Named
	} else if s.host.Dialled(id) {
		source.Rank = fair.Discovered
	}
	return source
}

// Urgency returns a class for a dialled peer. Strangers can name anything without end, so what they
// supply goes before nothing else.
func (s *Syncer) Urgency(id peer.ID, class transfer.Class) transfer.Class {
	if s.host.Dialled(id) {
		return class
	}
	return transfer.Rest
}
