package nettest

import (
	"context"
	"errors"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/p2p"
)

// A Manner is how a rogue moves what goes in pieces: blocks, proofs, offers and lean headers.
type Manner string

// All but the first two go well up to the middle of a thing.
const (
	Prompt   Manner = "promptly"
	Dawdling Manner = "after a pause"
	Stalling Manner = "up to the middle, and then stalls"
	Refusing Manner = "up to the middle, and then refuses"
	Ending   Manner = "up to the middle, as if that were all"
	Spoiling Manner = "with a false second half"
)

// dawdle is just short of the time after which a node gives up on a piece.
const dawdle = 9 * time.Second

var errHalfWay = errors.New("that is enough")

// Deliver replaces the rogue's manner, which is Prompt at first.
func (r *Rogue) Deliver(m Manner) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.manner = m
}

// hinder does what the manner does before a piece, which may start at or beyond the middle.
func (r *Rogue) hinder(ctx context.Context, secondHalf bool) (Manner, error) {
	r.mu.Lock()
	m := r.manner
	r.mu.Unlock()
	switch {
	case m == Dawdling:
		notify.Wait(ctx, nil, dawdle)
	case m == Stalling && secondHalf:
		<-ctx.Done()
	case m == Refusing && secondHalf:
		return m, errHalfWay
	}
	return m, ctx.Err()
}

// inPieces serves ranges of what a handler answers with, in the rogue's manner.
func (r *Rogue) inPieces(p p2p.Protocol, whole p2p.Handler) p2p.Handler {
	return func(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
		offset := codec.NewReader("range request", request).Index()
		return netsync.ServeRange(p, func(ctx context.Context, from peer.ID, name []byte) ([]byte, error) {
			data, err := whole(ctx, from, name)
			if err != nil {
				return nil, err
			}
			// The piece that crosses the middle is the last good one, unless the thing ends in it.
			middle := len(data) / 2
			m, err := r.hinder(ctx, offset >= middle)
			switch m {
			case Ending:
				data = data[:middle]
			case Spoiling:
				data = append(data[:middle:middle], make([]byte, len(data)-middle)...)
				data[len(data)-1] = 1
			}
			return data, err
		})(ctx, from, request)
	}
}

func (r *Rogue) serveBody(ctx context.Context, _ peer.ID, name []byte) ([]byte, error) {
	b := r.grant(ctx, chainhash.Hash(codec.NewReader("block request", name).Hash()), Ask{Protocol: p2p.Blocks})
	if b == nil {
		return nil, errors.New("no")
	}
	return btcwire.AppendTxs(nil, b.Txs), nil
}

// swallowPiece says that the rogue has an offer up to the end of each piece, and keeps nothing.
func (r *Rogue) swallowPiece(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	in := codec.NewReader("offer", request)
	in.Hash()
	size, offset, piece := in.Index(), in.Index(), in.Rest()
	has := offset + len(piece)
	m, err := r.hinder(ctx, offset >= size/2)
	if m == Ending {
		has = min(has, size/2)
	}
	return codec.AppendInt(nil, has), err
}
