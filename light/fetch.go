package light

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/light/internal/whole"
	"github.com/spar-node/spar/p2p"
)

// Fetch returns a block's header and payload, checked against its hash. Which blocks a node
// reads says much about its wallet, so each request goes over a connection and a key of its own.
func (n *Node) Fetch(ctx context.Context, e *chain.Entry) (*chain.Header, []byte, error) {
	servers := n.drawServers(e)
	header, err := n.cfg.Index.Header(e)
	_, pruned := errors.AsType[chain.PrunedError](err)
	if pruned {
		header, err = n.fetchHeader(ctx, e, servers)
	}
	if err != nil || pruned && e.PayloadSize == 0 || n.cfg.Sync.Empty(e) {
		return header, nil, err
	}
	if len(servers) == 0 {
		if servers = n.awaitServers(ctx, e); len(servers) == 0 {
			return nil, nil, errNoServer
		}
	}
	var sources []whole.Source
	stranger := rand.Text()
	for _, server := range servers {
		source := n.witnesses.anonymous(server)
		// The engine sizes pieces by what it knows of a source, and a server must not know the node again by them.
		source.ID += peer.ID(stranger)
		source.Rank = fair.Discovered // all alike, so that a request goes to any of them, and one at a time
		sources = append(sources, source)
	}
	fetch := whole.Fetch{
		Engine: n.cfg.Sync.Transfers, Index: n.cfg.Index, Entry: e, Class: transfer.Rest, Anonymous: true,
		Patience: n.cfg.Timeout + n.witnesses.rules.Delay, Sources: func() []whole.Source { return sources },
	}
	if pruned {
		fetch.Roots = header.Roots
	}
	result, err := fetch.Run(ctx)
	switch {
	case err != nil:
		return nil, nil, err
	case result.Miscoded != nil:
		return nil, nil, errors.Join(errors.New("the block is miscoded"), n.cfg.Sync.Consider(e, result.Miscoded))
	}
	return header, result.Data, nil
}

// usualHeader is about the size of a header. Without it each fetch would hold the room of a whole piece.
const usualHeader = 9 << 10

var errNoServer = errors.New("no server that can be reached claims the block")

// drawServers returns the witnesses that claim a block and a few others, in a random order.
func (n *Node) drawServers(e *chain.Entry) []p2p.Server {
	drawn, others := drawServers(n.cfg.Sync.Servers(e), n.cfg.Host.Dialled)
	for _, server := range others {
		drawn = slices.Insert(drawn, below(len(drawn)+1), server)
	}
	return drawn
}

// awaitServers is for a small block, which can be accepted a moment before its first claim arrives.
func (n *Node) awaitServers(ctx context.Context, e *chain.Entry) []p2p.Server {
	ctx, cancel := context.WithDeadline(ctx, n.cfg.Index.State(e).AcceptedAt.Add(n.cfg.Index.Network().DisputeDelay))
	defer cancel()
	for {
		claims, headers, peers := n.cfg.Sync.Changed.Next(), n.cfg.Index.Changed.Next(), n.cfg.Host.PeersChanged.Next()
		if servers := n.drawServers(e); len(servers) > 0 || !notify.Any(ctx, claims, headers, peers) {
			return servers
		}
	}
}

// fetchHeader does not give the header back to the index. Any peer can ask the node, by its name,
// which headers it has.
func (n *Node) fetchHeader(ctx context.Context, e *chain.Entry, servers []p2p.Server) (*chain.Header, error) {
	var found atomic.Pointer[chain.Header]
	var sources []transfer.Source
	for _, server := range servers {
		sources = append(sources, transfer.Source{ID: server.ID, Rank: fair.Discovered, Step: func(ctx context.Context, _ int) (bool, error) {
			reply, _, err := n.cfg.Anonymous.Request(ctx, server, p2p.Headers, codec.AppendHashes(e.Hash[:], []chainhash.Hash{e.Parent.Hash}))
			if err != nil {
				return false, err
			}
			header, err := chain.ParseHeader(slices.Concat(codec.NewReader("headers", reply).Strings(1, chain.MaxHeaderSize)...))
			if err != nil || !isHeaderOf(header, e) {
				return false, errors.New("a server sent something else")
			}
			found.Store(header)
			return true, nil
		}})
	}
	if len(sources) == 0 {
		return nil, fmt.Errorf("its header: %w", errNoServer)
	}
	task := transfer.Task{Class: transfer.Rest, Size: usualHeader, GiveUp: n.cfg.Timeout, Sources: func() []transfer.Source { return sources }}
	if err := n.cfg.Sync.Transfers.Fetch(ctx, task); err != nil {
		return nil, fmt.Errorf("its header: %w", err)
	}
	return found.Load(), nil
}

// isHeaderOf follows the hashes from the block's to each field of a header. The node has applied
// the rules before, to the only header that passes.
func isHeaderOf(h *chain.Header, e *chain.Entry) bool {
	return h.Hash() == e.Hash && len(h.Branch) == payload.Layout(e.TxCount).Depth() &&
		h.MerkleRoot() == e.Bitcoin.MerkleRoot && !h.Coinbase.HasWitness() && h.Committed()
}
