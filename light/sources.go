package light

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/light/internal/whole"
	"github.com/spar-node/spar/p2p"
)

// strangers is how many other peers, and how many servers that are no peers, one fetch
// asks beside the witnesses. They are the attacker's to supply.
const strangers = 3

// fetchWhole runs beside the court's loop.
func (c *court) fetchWhole(ctx context.Context, e *chain.Entry, first peer.ID, class transfer.Class) (whole.Result, error) {
	// A block whose headers no peer will send again is as good as withheld.
	if err := c.restoreHeaders(ctx, e); err != nil {
		return whole.Result{}, err
	}
	if data := keptWhole(c.kept, e); data != nil || c.Sync.Empty(e) {
		// The witness would ban the node for bytes that its disk has spoilt.
		if _, err := rebuild.Encode(c.Index, e, data); err == nil {
			return whole.Result{Data: data}, nil
		}
	}
	return c.fetchFromClaimers(ctx, e, first, class, c.rules.Delay, &c.totals.DisputeBytes)
}

// fetchFromClaimers adds what it moves to a count.
func (w *witnesses) fetchFromClaimers(ctx context.Context, e *chain.Entry, first peer.ID, class transfer.Class, patience time.Duration, bytes *atomic.Int64) (whole.Result, error) {
	var others []whole.Source
	return whole.Fetch{Engine: w.Sync.Transfers, Index: w.Index, Entry: e, Class: class, Patience: patience, Sources: func() []whole.Source {
		if len(others) == 0 {
			others = w.strangers(e)
		}
		var sources []whole.Source
		for _, id := range w.claimers(e) {
			sources = append(sources, whole.Source{ID: id, Rank: w.Sync.Source(id, nil).Rank, Source: rebuild.Peer(w.Host, id)})
		}
		sources = append(sources, others...)
		for i := range sources {
			sources[i].Source = metered(sources[i].Source, bytes)
		}
		if i := slices.IndexFunc(sources, func(s whole.Source) bool { return s.ID == first }); i > 0 {
			sources[0], sources[i] = sources[i], sources[0]
		}
		return sources
	}}.Run(ctx)
}

// restoreHeaders fetches what the node has pruned of the headers that a witness needs to take
// a block. A witness on a rival chain heeds the block only once it has seen as much work on it.
func (c *court) restoreHeaders(ctx context.Context, e *chain.Entry) error {
	end, rival := e, e.Work
	for _, leaf := range c.Index.Leaves() {
		if leaf.Contains(e) && leaf.Work.Cmp(end.Work) > 0 {
			end = leaf
		} else if !leaf.Contains(e) && leaf.Work.Cmp(rival) > 0 {
			rival = leaf.Work
		}
	}
	for end != e && end.Parent.Work.Cmp(rival) >= 0 {
		end = end.Parent
	}
	return c.Sync.RestoreChain(ctx, e, end, 3*c.rules.Delay, c.claimers(e)...)
}

// claimers returns the connected witnesses that say they hold a block, the named ones first.
func (w *witnesses) claimers(e *chain.Entry) []peer.ID {
	var named, discovered []peer.ID
	for _, s := range w.standings() {
		switch holds := s.Held != nil && s.Held.Contains(e) || w.Sync.Claims(s.ID, e); {
		case holds && s.Present && s.Named:
			named = append(named, s.ID)
		case holds && s.Present:
			discovered = append(discovered, s.ID)
		}
	}
	return append(named, discovered...)
}

// strangers draws some of the others who claim a block.
func (w *witnesses) strangers(e *chain.Entry) (sources []whole.Source) {
	witnesses := w.claimers(e)
	peers := slices.DeleteFunc(w.Sync.FullPeers(), func(id peer.ID) bool { return !w.Sync.Claims(id, e) || slices.Contains(witnesses, id) })
	for range min(strangers, len(peers)) {
		i := below(len(peers))
		sources = append(sources, whole.Source{ID: peers[i], Source: rebuild.Peer(w.Host, peers[i])})
		peers = slices.Delete(peers, i, i+1)
	}
	_, servers := drawServers(w.Sync.Servers(e), w.Host.IsPeer)
	for _, server := range servers {
		sources = append(sources, w.anonymous(server))
	}
	return sources
}

// anonymous returns a server as a source that is asked under a new key each time.
func (w *witnesses) anonymous(server p2p.Server) whole.Source {
	return whole.Source{ID: server.ID, Source: func(ctx context.Context, request []byte) ([]byte, error) {
		reply, _, err := w.Anonymous.Request(ctx, server, p2p.Symbols, request)
		return reply, err
	}}
}

func metered(source rebuild.Source, bytes *atomic.Int64) rebuild.Source {
	return func(ctx context.Context, request []byte) ([]byte, error) {
		reply, err := source(ctx, request)
		bytes.Add(int64(len(request) + len(reply)))
		return reply, err
	}
}
