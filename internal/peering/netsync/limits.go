package netsync

import (
	"cmp"
	"errors"
	"math/big"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
)

// Headers cost an attacker only proof of work, which on a young network is little. So a
// node holds a bounded number whose blocks it cannot get. No flood displaces the chain
// that an honest peer claims, since each peer's chain has a share of its own.
const (
	// How far beyond its accepted ancestors a peer may bring a chain.
	dialledLead = 20_000
	otherLead   = 1_000

	// spareHeaders is how many may gather before those on no wanted chain are dropped.
	spareHeaders = 4096
)

var (
	errTooFar  = errors.New("the header is too far ahead of the accepted chain")
	errLowWork = errors.New("the chain has too little work")
)

// owns reports whether a peer says that a block is its tip.
func (s *Syncer) owns(id peer.ID, hash chainhash.Hash) bool {
	p := s.peer(id)
	return p.tip == hash || p.claim != nil && len(p.claim.tips) > 0 && p.claim.tips[0] == hash
}

// heeds reports whether a chain with that much work is worth relaying, proving and working on.
func (s *Syncer) heeds(work *big.Int) bool { return work.Cmp(s.index.LeastWork()) >= 0 }

// admits reports whether consecutive headers on the way to target are worth storing. The
// start of a deep fork has little work however much follows, so a peer's own chain is
// taken on trust, within the peer's share: a stranger's only until its end is in sight.
func (s *Syncer) admits(from peer.ID, target chainhash.Hash, headers []*chain.Header) bool {
	parent := s.index.Lookup(headers[0].Bitcoin.PrevBlock)
	if parent == nil {
		return true // the index says what is wrong
	}
	work := new(big.Int).Set(parent.Work)
	for _, h := range headers {
		work.Add(work, blockchain.CalcWork(h.Bitcoin.Bits))
	}
	return s.heeds(work) || s.owns(from, target) && (s.host.Dialled(from) || headers[len(headers)-1].Hash() != target)
}

func (s *Syncer) lead(id peer.ID) int {
	if s.host.Dialled(id) {
		return dialledLead
	}
	return otherLead
}

// makeRoom drops headers once enough have gathered since the last time.
func (s *Syncer) makeRoom() error {
	if !s.forgetting.TryLock() {
		return nil
	}
	defer s.forgetting.Unlock()
	bare := s.index.Verdicts.Bare()
	if s.keptBare = min(s.keptBare, bare); bare < s.keptBare+spareHeaders {
		return nil
	}
	goals, ends := map[*chain.Entry]int{}, s.index.Contenders()
	for _, end := range ends[:min(len(ends), contenders)] {
		goals[end] = otherLead
	}
	for id := range s.roles() {
		// Its first claim may be on its way while its headers are already coming in.
		tips := append(s.ClaimedTips(id), s.reportedTip(id)...)
		if goal := cmp.Or(s.horizon(id), cmp.Or(tips...)); goal != nil {
			goals[goal] = max(goals[goal], s.lead(id))
		}
	}
	err := s.index.Pruner.Forget(goals)
	s.keptBare = s.index.Verdicts.Bare()
	return err
}

// checkWork holds a header to the target that it names, without asking the index.
func (s *Syncer) checkWork(h *chain.Header) error {
	return chain.FromBitcoin(blockchain.CheckProofOfWork(btcutil.NewBlock(wire.NewMsgBlock(&h.Bitcoin)), s.index.Bitcoin().PowLimit))
}
