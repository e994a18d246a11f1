package nettest

import (
	"context"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/p2p"
)

// A Dialect is what a rogue speaks beyond the requests that every rogue answers. The zero value
// is a peer that is polled, gossips, and sends all things whole.
type Dialect struct {
	Lean   bool // lean headers and outlines, of version 2
	Pushes bool // the feed of version 2
	Pieces bool // headers, blocks, proofs and offers of version 3
}

func (r *Rogue) speak(d Dialect) {
	handle := func(p p2p.Protocol, serve p2p.Handler) { r.handle(r.net, p, r.unlessSilent(serve)) }
	if d.Lean {
		handle(p2p.LeanHeaders, r.serveLeanHeaders)
		handle(p2p.Outline, r.serveOutline)
	}
	if d.Pieces {
		handle(netsync.HeaderPieces, r.serveHeaderPieces)
		handle(netsync.BlockPieces, r.inPieces(netsync.BlockPieces, r.serveBody))
		handle(netsync.ProofPieces, r.inPieces(netsync.ProofPieces, r.serveProof))
		handle(netsync.OfferPieces, r.swallowPiece)
	}
	if d.Pushes {
		r.Host.HandleFeed(p2p.Push, func(context.Context, peer.ID, []byte) error { return nil })
		r.Host.OnPeer(r.feed)
	}
}
