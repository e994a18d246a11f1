package fullnode

import (
	"context"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/p2p"
)

// onOffered takes a block that a light node has disputed, and got whole. By the time it
// answers, the node holds the block or a proof against it.
func (n *Node) onOffered(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("offer", request)
	hash, data := r.Hash(), r.Rest()
	if err := r.Finish(); err != nil {
		return nil, err
	}
	e, err := n.offered(ctx, from, hash)
	if e == nil {
		return nil, err
	}
	return nil, n.takeOffer(ctx, e, data)
}

// onOfferedPiece is onOffered for one piece. It answers with how much the node has of the offer.
func (n *Node) onOfferedPiece(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("offer", request)
	hash, size, offset, piece := r.Hash(), r.Int(p2p.Offer.MaxRequest), r.Index(), r.Rest()
	if offset+len(piece) > size || len(piece) == 0 {
		r.Fail("the piece is empty, or goes beyond the end")
	}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	e, err := n.offered(ctx, from, hash)
	if e == nil {
		return codec.AppendInt(nil, size), err
	}
	// Each sender has a copy of its own, so false bytes are held against the right one.
	copies := n.Sync.Transfers.Copies
	offer := transfer.Thing{Key: fmt.Sprint("offer ", from, hash, size), Limit: size, Check: func(ctx context.Context, data []byte) error { return n.takeOffer(ctx, e, data) }}
	if has := copies.Size(offer.Key, from); offset <= has && has < offset+len(piece) {
		// Being busy is no refusal of the block: the answer says that the node has none of it.
		if done, err := copies.Add(ctx, offer, from, has, piece[has-offset:], false); done || err != nil && !errors.Is(err, fair.ErrBusy) {
			return codec.AppendInt(nil, size), err
		}
	}
	return codec.AppendInt(nil, copies.Size(offer.Key, from)), nil
}

// offered returns a block if the node can use an offer of it.
func (n *Node) offered(ctx context.Context, from peer.ID, hash chainhash.Hash) (*chain.Entry, error) {
	if !n.Host.IsPeer(from) {
		return nil, errors.New("only peers may offer blocks")
	}
	switch e, err := n.Sync.FetchIfItMatters(ctx, from, hash); {
	case err != nil || n.partials.settled(e):
		return nil, err
	case !n.Index.State(e.Parent).Accepted:
		return nil, ledger.ErrNotNext
	default:
		return e, nil
	}
}

func (n *Node) takeOffer(ctx context.Context, e *chain.Entry, data []byte) error {
	return n.blockTurns.Do(ctx, func() error {
		if n.partials.settled(e) {
			return nil
		}
		tree, err := rebuild.Encode(n.Index, e, data)
		if errors.Is(err, rebuild.ErrMismatch) {
			return chain.RuleError{Err: err}
		} else if err != nil {
			return err
		}
		// The light node cannot know that a block is invalid, so nothing from here on is its fault.
		if err := n.acceptTree(e, tree, "offered by a light node"); err != nil {
			return errors.New(err.Error())
		}
		return nil
	})
}
