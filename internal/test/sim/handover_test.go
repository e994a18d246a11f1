package sim

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// A witness that takes no offer gets a disputed block as samples, and must be able to peel
// them: it can prove nothing of a block that it does not have.
func TestVersion1CanDecodeTheBlockThatItIsHanded(t *testing.T) {
	t.Parallel()
	for _, padding := range []int{5000, 260_000} {
		t.Run(fmt.Sprint(padding), func(t *testing.T) {
			Virtual(t, QuickRegtest(t), func(net *Net) {
				rogue, old := net.Rogue(), net.Puppet()
				b := rogue.MinePadded(rogue.Genesis(), Invented, padding)
				partial := Must(rebuild.NewPartial(rogue.Index, b.Entry))
				var handed atomic.Int64
				old.Host.Handle(p2p.Forward, func(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
					for _, a := range Must(samplemsg.ParseAnswers(request)) {
						partial.AddSample(a.Query, a.Sample)
						handed.Add(1)
					}
					return nil, nil
				})
				victim := net.Light(To(old), To(rogue))
				Eventually(net.T, "both are peers", func() bool { return len(victim.Sync.FullPeers()) == 2 })
				rogue.Serve(Only(Everything, victim))
				rogue.Tell(b, victim)
				rogue.Claim(b.Entry)
				net.Await(b.Entry, "available", victim)

				Eventually(net.T, "the block is handed over", func() bool { return int(handed.Load()) >= b.Layers()[0].K })
				if !Within(10*time.Minute, func() bool { return Must(partial.Decode()).Tree != nil }) {
					net.T.Fatalf("after %d samples the victim says %s, and its witness: %v", handed.Load(), victim.Verdict(b.Entry), Must(partial.Decode()).Stuck)
				}
				e := victim.Index.Lookup(b.Hash)
				_, requests, _ := victim.Sync.Offer(old.Host.ID(), e, rebuild.Data(Must(partial.Decode()).Tree))
				if sent, charged := len(slices.Concat(requests...)), victim.Sync.OfferSize(old.Host.ID(), e); sent > charged || 2*sent < charged {
					net.T.Errorf("an offer of %d bytes is charged as %d", sent, charged)
				}
			})
		})
	}
}
