package fullnode

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

// topUpRound is how many requests go at a time.
const topUpRound = 32

// A topUp samples one block as a light node would, one sample to a connection. It
// makes up for a network with too few light nodes to rebuild the block: a producer
// cannot refuse these requests without refusing theirs.
type topUp struct {
	node    *Node
	entry   *chain.Entry
	budget  *rate.Limiter
	helpful []p2p.Server // those that answered in the last round
}

func newTopUp(n *Node, e *chain.Entry) *topUp {
	// Twice the base layer decodes a block of which half is refused. After that,
	// one request a second keeps the block from being given up.
	return &topUp{node: n, entry: e, budget: rate.NewLimiter(1, 2*e.Layers()[0].N)}
}

// round asks for some of the missing symbols, and returns how many were new.
func (t *topUp) round(ctx context.Context, p *partial, stuck *cmt.StuckError) int {
	if !t.node.TopUp {
		return 0
	}
	servers := t.helpful
	if t.helpful = nil; len(servers) == 0 {
		servers = t.node.Sync.Servers(t.entry)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var mu sync.Mutex
	var wg sync.WaitGroup
	total, start := 0, time.Now()
	for _, index := range rebuild.Pick(stuck.Missing, topUpRound) {
		if len(servers) == 0 || !t.budget.Allow() {
			break
		}
		server := servers[rand.IntN(len(servers))]
		wg.Go(func() {
			if added := t.fetch(ctx, p, server, stuck.Layer, index); added > 0 {
				mu.Lock()
				defer mu.Unlock()
				if total == 0 {
					// Once one server has answered, those that stall are not waited for.
					time.AfterFunc(2*time.Since(start)+schedulePause, cancel)
				}
				total += added
				if !slices.ContainsFunc(t.helpful, func(s p2p.Server) bool { return s.ID == server.ID }) {
					t.helpful = append(t.helpful, server)
				}
			}
		})
	}
	wg.Wait()
	return total
}

// fetch returns the number of new symbols. Every failure counts as a refusal.
func (t *topUp) fetch(ctx context.Context, p *partial, server p2p.Server, layer, index int) int {
	q, err := p.Commitment.QueryFor(layer, index, nil)
	if err != nil {
		return 0
	}
	request := samplemsg.EncodeRequests(samplemsg.Request{Block: t.entry.Hash, Query: q})
	var reply []byte
	errand := transfer.Errand{Class: transfer.Rest, Source: server.ID, Size: samplemsg.Size(t.entry.Layers()), AtOnce: true}
	err = t.node.Sync.Transfers.Run(ctx, errand, func(ctx context.Context, _ int) (done bool, err error) {
		reply, _, err = t.node.Anonymous.Request(ctx, server, p2p.Samples, request)
		return true, err
	})
	if err != nil {
		return 0
	}
	samples, err := samplemsg.ParseReply(reply, 1)
	if err != nil {
		return 0
	}
	added := p.AddSample(q, samples[0])
	if added > 0 {
		_, _ = p.pool.AddSample(t.entry, p.Commitment, q, samples[0]) // a store that fails stops the node
	}
	return added
}
