package transfer

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/flow"
	"github.com/spar-node/spar/internal/base/notify"
)

// The trickler has begun first, and ends a piece of a hundred bytes every half second.
func TestATricklerKeepsNoOtherSourceFromItsTurn(t *testing.T) {
	type source struct {
		rank fair.Rank
		size int
	}
	for name, c := range map[string]struct{ trickler, honest source }{
		"equals":                    {source{fair.Named, 0}, source{fair.Named, 0}},
		"the trickler is older":     {source{fair.Named, 1000}, source{fair.Named, 0}},
		"the honest one is older":   {source{fair.Named, 0}, source{fair.Named, 1000}},
		"named, and discovered":     {source{fair.Named, 0}, source{fair.Discovered, 0}},
		"discovered, and a visitor": {source{fair.Discovered, 0}, source{fair.Stranger, 0}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var wg sync.WaitGroup
				defer wg.Wait()
				ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
				defer cancel()
				e := New()
				run := func(id peer.ID, s source, step Step) error {
					owned := fair.For(ctx, func() fair.Owner { return fair.Owner{Rank: s.rank, Key: string(id)} })
					return e.Run(owned, Errand{Class: Rest, Source: id, Key: "thing", Size: s.size}, step)
				}
				wg.Go(func() {
					_ = run("trickler", c.trickler, func(ctx context.Context, _ int) (bool, error) {
						notify.Wait(ctx, nil, time.Second/2)
						flow.Of(ctx).Received(100)
						return false, ctx.Err()
					}) // it ends with the test
				})
				time.Sleep(time.Second)
				if run("honest", c.honest, func(context.Context, int) (bool, error) { return true, nil }) != nil {
					t.Error("the honest source has not been asked in ten minutes")
				}
			})
		})
	}
}
