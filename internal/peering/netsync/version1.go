package netsync

import (
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/p2p"
)

// progressFromClaim places a peer that speaks only version 1, which cannot be asked about
// a chain, by the tips of its last status and its claim.
func (s *Syncer) progressFromClaim(id peer.ID, target *chain.Entry) (Progress, error) {
	p, tips := Progress{Target: target, At: s.peer(id).saidAt}, s.reportedTip(id)
	if len(tips) == 0 {
		return p, errors.New("the peer's tip is not known")
	}
	for _, tip := range append(tips, s.ClaimedTips(id)...) {
		if shared := target.Fork(tip); p.Held == nil || shared.Height > p.Held.Height {
			p.Held = shared
		}
	}
	return p, nil
}

// noticesFor leaves out the proofs that a peer would take for false.
func (s *Syncer) noticesFor(id peer.ID, from int) []chain.Notice {
	if s.host.Speaks(id, p2p.Progress) {
		return s.index.Proofs.Notices(from, maxNotices)
	}
	return s.index.Proofs.NoticesInVersion1(from, maxNotices)
}

// maySend reports whether a peer can verify a stored proof. Gossip tells it of all.
func (s *Syncer) maySend(id peer.ID, data []byte) bool {
	p, err := chain.ParseProof(data)
	return err == nil && (p.InVersion1() || s.host.Speaks(id, p2p.Progress))
}
