package light

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

// A network is all that the sampler knows of other nodes.
type network interface {
	// changed is closed when claims or peers next change.
	changed() <-chan struct{}
	wanted(lookahead int) []*chain.Entry
	servers(e *chain.Entry) []p2p.Server

	// undisputed returns a test for blocks that every full peer claims. One of them
	// is honest, so such a block is available, and an attacker gains nothing by
	// linking requests for it.
	undisputed() func(*chain.Entry) bool

	// vouchers returns a function that lists the full peers that the node trusts most, for a block
	// that all of them claim: the named ones, or else the dialled ones. One of those is honest
	// too, and no stranger can be among them.
	vouchers() func(*chain.Entry) []peer.ID

	// common returns the last block of the best chain that every witness holds, or nil.
	common() *chain.Entry

	// listening reports whether the node is still to hear what its dialled peers hold.
	listening() bool

	// away reports whether a full peer that the node relies on is not connected, and so may
	// come back lacking any block.
	away() bool

	// told returns a test for blocks whose headers the named peers have heard of.
	told() func(*chain.Entry) bool

	// sponsors returns, for any block, the dialled peers whose own chain it is on.
	sponsors() func(*chain.Entry) []peer.ID

	// empty reports whether a block commits to the empty payload.
	empty(e *chain.Entry) bool

	// download returns a block's data, or nil, and the bytes that trying has cost.
	download(ctx context.Context, e *chain.Entry, limit time.Duration) ([]byte, int)

	// request also returns the bytes on the wire.
	request(ctx context.Context, server p2p.Server, request []byte) ([]byte, int, error)
}

type liveNetwork struct {
	Config
	witnesses *witnesses
}

func (l liveNetwork) changed() <-chan struct{}            { return l.Sync.Changed.Next() }
func (l liveNetwork) wanted(lookahead int) []*chain.Entry { return l.Sync.Wanted(lookahead) }
func (l liveNetwork) servers(e *chain.Entry) []p2p.Server { return l.Sync.Servers(e) }
func (l liveNetwork) away() bool                          { return l.witnesses.away() }
func (l liveNetwork) told() func(*chain.Entry) bool       { return l.Sync.Told() }

func (l liveNetwork) listening() bool { return !l.Sync.Pulled() || l.Sync.Unheard() }

func (l liveNetwork) common() *chain.Entry {
	if _, dialing := l.Host.Dialing(); dialing {
		return nil // the first peer to answer does not speak for all
	}
	return locked(l.witnesses, func() *chain.Entry {
		l.witnesses.seat()
		return l.witnesses.panel.Common()
	})
}

func (l liveNetwork) empty(e *chain.Entry) bool { return l.Sync.Empty(e) }

func (l liveNetwork) download(ctx context.Context, e *chain.Entry, limit time.Duration) ([]byte, int) {
	var bytes atomic.Int64
	result, _ := l.witnesses.fetchFromClaimers(ctx, e, "", transfer.NewBlocks, limit, &bytes) // sampling follows a failure
	if result.Miscoded != nil {
		if err := l.Sync.Consider(e, result.Miscoded); err != nil {
			l.Log.Error("cannot store a proof", zap.Stringer("block", e.Hash), zap.Error(err))
		}
	}
	return result.Data, int(bytes.Load())
}

func (l liveNetwork) undisputed() func(*chain.Entry) bool {
	// A peer that has just come back may be a full one, and lack anything.
	unheard := slices.ContainsFunc(l.Host.DialledPeers(), func(d p2p.DialledPeer) bool { return l.Host.IsPeer(d.ID) && l.Sync.Role(d.ID) == "" })
	pulled, peers := l.Sync.Pulled() && !unheard, l.Sync.FullPeers()
	return func(e *chain.Entry) bool {
		return pulled && !slices.ContainsFunc(peers, func(id peer.ID) bool { return !l.Sync.Claims(id, e) })
	}
}

func (l liveNetwork) vouchers() func(*chain.Entry) []peer.ID {
	var named, discovered []peer.ID
	for _, d := range l.Host.DialledPeers() {
		if role := l.Sync.Role(d.ID); d.Named && role != config.Light {
			named = append(named, d.ID)
		} else if role == config.Full {
			discovered = append(discovered, d.ID)
		}
	}
	if len(named) == 0 {
		named = discovered
	}
	pulled := l.Sync.Pulled()
	return func(e *chain.Entry) []peer.ID {
		if !pulled || slices.ContainsFunc(named, func(id peer.ID) bool { return !l.Sync.Claims(id, e) }) {
			return nil
		}
		return named
	}
}

func (l liveNetwork) sponsors() func(*chain.Entry) []peer.ID {
	tips := make(map[peer.ID]*chain.Entry)
	for _, id := range l.Sync.FullPeers() {
		if claimed := l.Sync.ClaimedTips(id); len(claimed) > 0 && l.Host.Dialled(id) {
			tips[id] = claimed[0]
		}
	}
	return func(e *chain.Entry) (sponsors []peer.ID) {
		for id, tip := range tips {
			if tip.Contains(e) {
				sponsors = append(sponsors, id)
			}
		}
		return sponsors
	}
}

func (l liveNetwork) request(ctx context.Context, server p2p.Server, request []byte) ([]byte, int, error) {
	return l.Anonymous.Request(ctx, server, p2p.Samples, request)
}
