package netsync

import (
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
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
