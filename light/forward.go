package light

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/internal/storage/pool"
	"github.com/spar-node/spar/p2p"
)

// Samples are forwarded under the node's own name, which gives away only requests
// that are already answered. Those of a disputed block had a connection each, so
// they lead to no other request.

// poolBytes bounds the samples that the node keeps on disk for full peers.
const poolBytes = 64 << 20

// A delivery is how far one block's samples have gone to one peer. It lasts for one
// connection, since a peer that comes back may have lost them.
type delivery struct {
	cursor pool.Cursor
	pause  time.Duration
	due    time.Time
}

// forwardTo gives a full peer the samples of blocks that it says it is missing. Each block has
// requests of its own, so that one which the peer refuses holds up no other.
func (n *Node) forwardTo(ctx context.Context, id peer.ID) {
	var deliveries map[*chain.Entry]*delivery
	for notify.Wait(ctx, nil, n.sampler.window/4) {
		grown, claims := n.sampler.kept.Grown.Next(), n.cfg.Sync.Changed.Next()
		behind, next := false, make(map[*chain.Entry]*delivery)
		for _, e := range n.lackedBy(id) {
			d := cmp.Or(deliveries[e], new(delivery))
			if next[e] = d; d.cursor < n.sampler.kept.End(e) {
				behind = true
				n.deliver(ctx, id, e, d)
			}
		}
		if deliveries = next; !behind {
			notify.Any(ctx, grown, claims, nil)
		}
	}
}

// lackedBy returns the sampled blocks that a peer could use: those of the node's own chain
// first, and parents before children.
func (n *Node) lackedBy(id peer.ID) []*chain.Entry {
	if n.cfg.Sync.Role(id) != config.Full {
		return nil
	}
	claimed, misses, tip := n.cfg.Sync.ClaimedTips(id), n.cfg.Sync.Misses(id), n.cfg.Index.Tip()
	blocks := slices.DeleteFunc(n.sampler.kept.Blocks(), func(e *chain.Entry) bool {
		return !misses(e) || slices.ContainsFunc(claimed, func(end *chain.Entry) bool { return end.Contains(e) })
	})
	slices.SortFunc(blocks, func(a, b *chain.Entry) int { return cmp.Compare(a.Height, b.Height) })
	own := slices.DeleteFunc(slices.Clone(blocks), func(e *chain.Entry) bool { return !tip.Contains(e) })
	return append(own, slices.DeleteFunc(blocks, tip.Contains)...)
}

func (n *Node) deliver(ctx context.Context, id peer.ID, e *chain.Entry, d *delivery) {
	if time.Now().Before(d.due) {
		return
	}
	errand := transfer.Errand{Class: n.cfg.Sync.Urgency(id, transfer.NewBlocks), Source: id, Upload: true}
	err := n.cfg.Sync.Transfers.Run(ctx, errand, func(ctx context.Context, room int) (bool, error) {
		pieces, next, err := n.sampler.kept.Read(e, d.cursor, min(samplemsg.MaxBatch, room/samplemsg.Size(e.Layers())))
		var answers []samplemsg.Answer
		for _, piece := range pieces {
			if piece.Sample != nil { // a whole payload goes over in a dispute
				answers = append(answers, samplemsg.Answer{Request: samplemsg.Request{Block: e.Hash, Query: piece.Query}, Sample: piece.Sample})
			}
		}
		if len(answers) > 0 {
			_, err = n.cfg.Host.Request(ctx, id, p2p.Forward, samplemsg.EncodeAnswers(answers...))
		}
		if err == nil {
			d.cursor, d.pause = next, 0
		}
		return len(pieces) == 0 || next >= n.sampler.kept.End(e), err
	})
	if err != nil {
		d.pause = min(max(2*d.pause, n.sampler.window), longRest)
		d.due = time.Now().Add(d.pause)
	}
}
