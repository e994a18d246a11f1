package netsync

import (
	"context"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/p2p"
)

// A header that one light node alone has heard of marks its requests. Gossip would pass it
// on, but an attacker can have gossip count it as seen. So the node names its chains to
// each peer that it has dialled, before it samples them.
//
// It waits for the answers of named peers only. That wait closes the head start of a node
// that was told first, however slow its peer is. But a peer that stalls makes the node
// sample after the crowd, which marks it just as well, so strangers are not given the chance.

const (
	maxAnnounced = 120

	// announceWindows is how many sampling windows a peer has to answer. One that fails is
	// not waited for until it answers again.
	announceWindows = 4

	// keptSent is how many of the headers that a peer has sent are remembered as known to it.
	keptSent = 8
)

// awaits reports whether a peer is one to be told.
func (s *Syncer) awaits(id peer.ID) bool {
	return s.host.Dialled(id) && s.host.Speaks(id, p2p.Announce)
}

// toAnnounce returns the chains that the node works on, if a peer is to be told of any of them.
func (s *Syncer) toAnnounce(id peer.ID, d *digest) []*chain.Entry {
	if !s.awaits(id) {
		return nil
	}
	pushes := s.Pushes(id) // which tells it of the accepted chain
	ends := slices.DeleteFunc(slices.Clone(d.goals), func(e *chain.Entry) bool { return pushes && s.index.State(e).Accepted })
	if !slices.ContainsFunc(ends, func(e *chain.Entry) bool { return !s.knows(id, e) }) {
		return nil
	}
	return ends
}

// announce names those of some chains that a peer has not heard of.
func (s *Syncer) announce(ctx context.Context, id peer.ID, ends []*chain.Entry) error {
	var news []chainhash.Hash
	for _, e := range ends {
		if !s.knows(id, e) {
			news = append(news, e.Hash)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, announceWindows*s.index.Network().SampleWindow)
	defer cancel()
	for batch := range slices.Chunk(news, maxAnnounced) {
		if _, err := s.host.Request(ctx, id, p2p.Announce, codec.AppendHashes(nil, batch)); err != nil {
			return err
		}
	}
	return nil
}

func (s *Syncer) knows(id peer.ID, e *chain.Entry) bool {
	p, covers := s.peer(id), func(end *chain.Entry) bool { return end.Contains(e) }
	best := s.index.Lookup(p.best)
	return e.Parent == nil || best != nil && covers(best) || slices.ContainsFunc(p.sent, covers) || slices.ContainsFunc(p.told, covers) || s.Claims(id, e)
}

// noteSent records that a peer has a header, so that the node neither tells it nor waits for it.
func (s *Syncer) noteSent(id peer.ID, e *chain.Entry) {
	if s.role == config.Light {
		s.tellPeer(id, func(p *peerState) { p.sent = latest(slices.Clone(p.sent), keptSent, e) })
	}
}

// Told returns a test for blocks whose headers every named peer that listens has heard of.
func (s *Syncer) Told() func(*chain.Entry) bool {
	var listeners []peer.ID
	for id := range s.roles() {
		if s.host.Chosen(id) && s.awaits(id) && !s.peer(id).deaf {
			listeners = append(listeners, id)
		}
	}
	return func(e *chain.Entry) bool {
		return !slices.ContainsFunc(listeners, func(id peer.ID) bool { return !s.knows(id, e) })
	}
}

// serveAnnounce answers once it has fetched, and gossiped on, the headers that it lacks.
func (s *Syncer) serveAnnounce(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("announcement", request)
	hashes := codec.Hashes[chainhash.Hash](r, maxAnnounced)
	if err := r.Finish(); err != nil {
		return nil, err
	}
	if s.Role(from) == "" {
		return nil, errNoPeer
	}
	for _, hash := range hashes {
		if _, err := s.Fetch(ctx, from, hash); p2p.Misbehaved(err) {
			return nil, err
		}
	}
	return nil, ctx.Err()
}
