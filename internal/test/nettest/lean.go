package nettest

import (
	"context"
	"crypto/sha256"
	"errors"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/p2p"
)

func (r *Rogue) serveLeanHeaders(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	in := codec.NewReader("lean headers request", request)
	return r.leanHeaders(ctx, from, p2p.LeanHeaders.MaxReply/2, in.Index(), in)
}

// serveHeaderPieces sends payloads at any depth, wanted or not.
func (r *Rogue) serveHeaderPieces(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	in := codec.NewReader("headers request", request)
	room, _, inline := in.Index(), in.Index(), in.Index()
	return r.leanHeaders(ctx, from, min(room, p2p.LeanHeaders.MaxReply/2), inline, in)
}

// leanHeaders answers a request whose target and locator are still to be read. The middle is that of the
// chain up to the target, so a node that is beyond it gets nothing from a rogue that stops half-way.
func (r *Rogue) leanHeaders(ctx context.Context, from peer.ID, room, inline int, in *codec.Reader) ([]byte, error) {
	target, path := r.way(from, in)
	if len(path) == 0 {
		return codec.AppendStrings(nil, [][]byte{}), in.Finish()
	}
	// A few new headers always go out, or the rogue could tell of no block.
	const few = 4
	m, err := r.hinder(ctx, len(path) > few && path[0].Height > target.Height/2)
	if err != nil {
		return nil, err
	}
	if m != Prompt && m != Dawdling && len(path) > few {
		path = path[:len(path)/2]
	}
	var items [][]byte
	for _, e := range path {
		h, err := r.Index.Header(e)
		if err != nil {
			return nil, err
		}
		data := r.payload(ctx, e, inline)
		if data != nil || r.Sync.Empty(e) {
			h.Roots = nil
		}
		header := h.Bytes()
		items = append(items, header, data)
		if room -= len(header) + len(data); room <= 0 {
			break
		}
	}
	return codec.AppendStrings(nil, items), in.Finish()
}

// payload returns what goes in place of a header's roots, if the policy gives the whole block at once. That
// of a miscoded block would not lead to its roots.
func (r *Rogue) payload(ctx context.Context, e *chain.Entry, limit int) []byte {
	if e.PayloadSize == 0 || e.PayloadSize > limit {
		return nil
	}
	ended, cancel := context.WithCancel(ctx)
	cancel()
	if b := r.grant(ended, e.Hash, Ask{Protocol: p2p.Blocks}); b != nil && b.Kind != Miscoded {
		return b.Tree.Data()[:e.PayloadSize]
	}
	return nil
}

// serveOutline takes the short ids for the first half of a block, and its transactions for the second.
func (r *Rogue) serveOutline(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	const saltSize, idSize = 8, 6
	in := codec.NewReader("outline request", request)
	hash, salt, positions := in.Hash(), in.Take(saltSize), in.Set(len(request))
	b := r.grant(ctx, chainhash.Hash(hash), Ask{Protocol: p2p.Blocks})
	if b == nil {
		return nil, errors.New("no")
	}
	m, err := r.hinder(ctx, len(positions) > 0)
	if err != nil {
		return nil, err
	}
	var reply []byte
	switch {
	case len(positions) == 0:
		for _, tx := range b.Txs {
			wtxid := tx.WitnessHash()
			id := sha256.Sum256(append(wtxid[:], salt...))
			reply = append(reply, id[:idSize]...)
		}
	case m == Ending:
		reply = btcwire.AppendTxs(nil, nil)
	default:
		reply = codec.AppendInt(nil, len(positions))
		for _, position := range positions {
			tx := b.Txs[position-1].Copy()
			if m == Spoiling {
				tx.LockTime++
			}
			reply = btcwire.AppendTx(reply, tx)
		}
	}
	return reply, in.Finish()
}
