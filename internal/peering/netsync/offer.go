package netsync

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

// Offer returns the requests that hand a full peer a block, given its rebuild.Data, if it does not take pieces.
func (s *Syncer) Offer(to peer.ID, e *chain.Entry, data []byte) (p2p.Protocol, [][]byte, error) {
	return s.dialect.offer(to, e, data)
}

// OfferSize returns about how many bytes HandOver makes of a block, before the node has it.
func (s *Syncer) OfferSize(to peer.ID, e *chain.Entry) int { return s.dialect.offerSize(to, e) }

// HandOver offers a full peer a block, given its rebuild.Data, and adds what it sends to a count.
func (s *Syncer) HandOver(ctx context.Context, class transfer.Class, to peer.ID, e *chain.Entry, data []byte, sent *atomic.Int64) error {
	errand, offset := transfer.Errand{Class: class, Source: to, Upload: true}, 0
	if len(data) > onePiece && s.host.Speaks(to, OfferPieces) {
		// Each answer says how much the peer has, so an offer that broke off goes on from there.
		return s.Transfers.Run(ctx, errand, func(ctx context.Context, room int) (bool, error) {
			request := append(codec.AppendInt(codec.AppendInt(e.Hash[:], len(data)), offset), data[offset:min(offset+room, len(data))]...)
			sent.Add(int64(len(request)))
			reply, err := s.host.Request(ctx, to, OfferPieces, request)
			if err != nil {
				return false, err
			}
			r := codec.NewReader("answer to an offer", reply)
			has := r.Int(len(data))
			if err := r.Finish(); err != nil {
				return false, err
			} else if has < min(offset+room, len(data)) {
				return false, errors.New("the peer has dropped a part of the offer")
			}
			offset = has
			return offset == len(data), nil
		})
	}
	protocol, requests, err := s.Offer(to, e, data)
	if err != nil {
		return err
	}
	return s.Transfers.Run(ctx, errand, func(ctx context.Context, _ int) (bool, error) {
		request := requests[0]
		sent.Add(int64(len(request)))
		_, err := s.host.Request(ctx, to, protocol, request)
		requests = requests[1:]
		return len(requests) == 0, err
	})
}
