package netsync

import (
	"cmp"
	"context"
	"math/big"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/transfer"
)

// A chain longer than the lead is taken in stretches. The tip that its peer claims is then
// unknown, so the peer is held to claim the horizon: the last header on the way there.

// setHorizon notes how far the headers towards a peer's own tip have come. It counts
// only for a long stretch. With a short one, an attacker could have one node alone take
// it for a server.
func (s *Syncer) setHorizon(id peer.ID, target chainhash.Hash, reached *chain.Entry) {
	long := s.index.Verdicts.Lead(reached) >= otherLead
	s.tellPeer(id, func(p *peerState) {
		if p.tip == target && (long || p.horizon != nil && reached.Contains(p.horizon)) {
			if p.horizon = reached; reached.Hash == target {
				p.horizon = nil
			}
		}
	})
}

// horizon returns nil unless the peer's tip is still unknown.
func (s *Syncer) horizon(id peer.ID) *chain.Entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.peers[id]; p != nil && p.horizon != nil && s.index.Lookup(p.tip) == nil && s.index.Lookup(p.horizon.Hash) == p.horizon {
		return p.horizon
	}
	return nil
}

// weighHorizon finds out whether a horizon with too little work leads to enough, as the start
// of a deep fork can. It reads on through the peer's headers, and keeps only their sum.
func (s *Syncer) weighHorizon(ctx context.Context, id peer.ID, target chainhash.Hash) error {
	horizon := s.horizon(id)
	if p := s.peer(id); horizon == nil || p.tip != target || p.weighed == horizon {
		return nil
	}
	work, last := new(big.Int).Set(horizon.Work), horizon.Hash
	if s.heeds(work) {
		s.tellPeer(id, func(p *peerState) { p.weighed = horizon })
		return nil
	}
	return s.Transfers.Run(ctx, transfer.Errand{Class: transfer.Rest, Source: id}, func(ctx context.Context, room int) (bool, error) {
		headers, _, err := s.askHeaders(ctx, id, headerRequest{room: room, target: target, locator: []chainhash.Hash{last}})
		if len(headers) == 0 || headers[0].Bitcoin.PrevBlock != last {
			return false, cmp.Or(err, errLowWork)
		}
		for _, h := range headers {
			// Whether the target is the right one does not matter: the work is done.
			if err := s.checkWork(h); err != nil {
				return false, err
			}
			work.Add(work, blockchain.CalcWork(h.Bitcoin.Bits))
			last = h.Hash()
		}
		if s.heeds(work) {
			s.tellPeer(id, func(p *peerState) { p.weighed = horizon })
			return true, nil
		}
		return false, nil
	})
}
