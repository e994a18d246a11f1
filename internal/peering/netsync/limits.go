package netsync

import (
	"cmp"
	"errors"
	"math/big"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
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

// heeds reports whether headers on the way to target, which end with that much work, are
// worth relaying and proving.
func (s *Syncer) heeds(from peer.ID, target chainhash.Hash, work *big.Int) bool {
	return work.Cmp(s.index.LeastWork()) >= 0 || s.owns(from, target) && s.host.Dialled(from)
}

// admits reports whether consecutive headers on the way to target are worth storing. The
// start of a deep fork has little work however much follows, so a peer's own chain is
// taken on trust, within the peer's share, until its end is in sight.
func (s *Syncer) admits(from peer.ID, target chainhash.Hash, headers []*chain.Header) bool {
	parent := s.index.Lookup(headers[0].Bitcoin.PrevBlock)
	if parent == nil {
		return true // the index says what is wrong
	}
	work := new(big.Int).Set(parent.Work)
	for _, h := range headers {
		work.Add(work, blockchain.CalcWork(h.Bitcoin.Bits))
	}
	return s.heeds(from, target, work) || s.owns(from, target) && headers[len(headers)-1].Hash() != target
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

// A chain longer than the lead is taken in stretches. The tip that its peer claims is then
// unknown, so the peer is held to claim the horizon: the last header on the way there.

// setHorizon notes how far the headers towards a peer's own tip have come. It counts
// only for a long stretch. With a short one, an attacker could have one node alone take
// it for a server.
func (s *Syncer) setHorizon(id peer.ID, target chainhash.Hash, reached *chain.Entry) {
	long := s.index.Verdicts.Lead(reached) >= otherLead
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.peers[id]; p != nil && p.tip == target && (long || p.horizon != nil && reached.Contains(p.horizon)) {
		if p.horizon = reached; reached.Hash == target {
			p.horizon = nil
		}
		s.Changed.Fire()
	}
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
