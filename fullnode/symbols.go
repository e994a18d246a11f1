package fullnode

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/peering/transfer"
)

// symbolPatience is how far a peer's symbols may fall behind.
const symbolPatience = 5 * time.Second

// askPeers asks the full peers, in turns, for symbols of the layer on which decoding is stuck, until
// it is no longer. It returns how many were new.
func (r *recovery) askPeers(ctx context.Context, p *partial, layer int) int {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var total atomic.Int64
	var wg sync.WaitGroup
	shape := r.entry.Layers()[layer]
	missing := func() []int {
		outcome, _ := p.Decode() // the caller decodes again, and meets any error then
		if outcome.Stuck == nil || outcome.Stuck.Layer != layer {
			cancel()
			return nil
		}
		// A turn that has got something starts no request after its time. A piece under way has as long
		// as a stalled one, since its bytes would cross the link even if it were dropped.
		if total.Load() > 0 && time.Since(r.lastTurn) > turnTime {
			time.AfterFunc(symbolPatience, cancel)
			return nil
		}
		return outcome.Stuck.Missing
	}
	ask := func(id peer.ID) error {
		// A peer that lacks much of one piece is asked once for all, and then no more.
		sparse := false
		errand := transfer.Errand{Class: transfer.Rest, Source: id, Key: "symbols " + string(r.entry.Hash[:]), GiveUp: symbolPatience}
		ctx := fair.For(ctx, func() fair.Owner { return fair.Owner{Rank: r.Sync.Source(id, nil).Rank} })
		return r.Sync.Transfers.Run(ctx, errand, func(ctx context.Context, room int) (bool, error) {
			// Symbols in order peel a little sooner than random ones.
			lacking := missing()
			indices := lacking[:min(len(lacking), rebuild.Piece(shape, room))]
			if sparse {
				indices = rebuild.Pick(lacking, rebuild.Fitting(shape))
			}
			if len(indices) == 0 {
				return true, nil
			}
			symbols, err := rebuild.Peer(r.Host, id).Ask(ctx, r.entry, layer, indices)
			if err != nil {
				return false, err
			}
			added, symbols := p.AddSymbols(layer, indices, symbols)
			if total.Add(int64(len(added))); len(added) > 0 {
				_ = r.pool.AddSymbols(r.entry, layer, added, symbols) // a store that fails stops the node
			}
			done := sparse || slices.Equal(indices, lacking) || missing() == nil
			sparse = 2*len(added) < len(indices)
			return done, nil
		})
	}
	for _, id := range r.Sync.FullPeers() {
		wg.Go(func() { r.Host.Judge(id, ask(id)) })
	}
	wg.Wait()
	return int(total.Load())
}
