package netsync

import (
	"context"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/p2p"
)

// maxProbes is how many blocks of a chain one request asks about.
const maxProbes = 32

// A Progress says how far a full peer is along one chain.
type Progress struct {
	Target *chain.Entry // the end of the chain
	Held   *chain.Entry // its last block that the peer has validated
	Known  int32        // the peer has its headers at least up to this height
	At     time.Time    // the peer spoke no earlier than this
}

// A standing is a peer's answer about some blocks of one chain, which ascend.
type standing struct {
	held, known int            // how many of them, from the first
	notices     []chain.Notice // of the first proof against that chain, if there is one
}

func (st standing) bytes() []byte {
	return appendNotices(codec.AppendInt(codec.AppendInt(nil, st.held), st.known), st.notices)
}

func parseStanding(data []byte, probes int) (standing, error) {
	r := codec.NewReader("progress", data)
	st := standing{r.Int(probes), r.Int(probes), readNotices(r, 1)}
	return st, r.Finish()
}

func (s *Syncer) serveProgress(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("progress request", request)
	probes := codec.Hashes[chainhash.Hash](r, maxProbes)
	if err := r.Finish(); err != nil {
		return nil, err
	}
	var st standing
	var last *chain.Entry
	for _, hash := range probes {
		e := s.index.Lookup(hash)
		if e == nil {
			break
		}
		// What a node says here agrees with its claim.
		if st.held == st.known && (s.index.State(e).Accepted || s.covers(s.claims.of(s.host.ID()), e)) {
			st.held++
		}
		last, st.known = e, st.known+1
	}
	if last != nil {
		if n, ok := s.index.Proofs.First(last); ok {
			st.notices = []chain.Notice{n}
		}
	}
	return st.bytes(), nil
}

// Progress asks a full peer how far it is along the chain that ends in target, and takes
// its first proof against that chain. The search starts at a guess of the height.
func (s *Syncer) Progress(ctx context.Context, id peer.ID, target *chain.Entry, guess int32) (Progress, error) {
	return s.dialect.progress(ctx, id, target, guess)
}

func (s *Syncer) searchProgress(ctx context.Context, id peer.ID, target *chain.Entry, guess int32) (Progress, error) {
	p := Progress{Target: target, At: time.Now()}
	guess = min(guess, target.Height)
	heights := slices.Compact([]int32{guess, min(guess+1, target.Height), target.Height})
	for held, lacked := int32(0), target.Height+1; ; heights = between(held, lacked) {
		st, err := s.askStanding(ctx, id, target, heights)
		if err != nil {
			return p, err
		}
		if s.object(id, st.notices); st.known > 0 {
			p.Known = max(p.Known, heights[st.known-1])
		}
		if st.held > 0 {
			held = heights[st.held-1]
		}
		if st.held < len(heights) {
			lacked = heights[st.held]
		}
		if lacked-held <= 1 {
			p.Held = target.Ancestor(held)
			return p, s.placeHeaders(ctx, id, &p)
		}
	}
}

// placeHeaders finds roughly how far the headers of a peer that is still fetching them have come.
func (s *Syncer) placeHeaders(ctx context.Context, id peer.ID, p *Progress) error {
	if p.Target.Height-p.Known <= maxHeaders {
		return nil
	}
	heights := between(p.Known, p.Target.Height)
	st, err := s.askStanding(ctx, id, p.Target, heights)
	if err == nil && st.known > 0 {
		p.Known = heights[st.known-1]
	}
	return err
}

// between returns evenly spaced heights above low and below high.
func between(low, high int32) (heights []int32) {
	step := (high - low + maxProbes - 1) / maxProbes
	for height := low + step; height < high; height += step {
		heights = append(heights, height)
	}
	return heights
}

func (s *Syncer) askStanding(ctx context.Context, id peer.ID, target *chain.Entry, heights []int32) (standing, error) {
	var probes []chainhash.Hash
	for _, height := range heights {
		probes = append(probes, target.Ancestor(height).Hash)
	}
	reply, err := s.host.Request(ctx, id, p2p.Progress, codec.AppendHashes(nil, probes))
	if err != nil {
		return standing{}, err
	}
	return parseStanding(reply, len(probes))
}

// object has a peer's proof fetched in the background. A witness whose answer waited for that
// would seem to be away.
func (s *Syncer) object(id peer.ID, notices []chain.Notice) {
	if len(notices) > 0 {
		s.tellPeer(id, func(p *peerState) { p.objection = &notices[0] })
	}
}

// askAboutBest asks a peer for its first proof against the best chain that this node has not
// accepted. That does not depend on the peer's log, which an attacker can make long.
func (s *Syncer) askAboutBest(ctx context.Context, id peer.ID) error {
	best := s.index.BestHeader()
	if s.index.State(best).Accepted || s.Claims(id, best) || !s.host.Speaks(id, p2p.Progress) {
		return nil
	}
	st, err := s.askStanding(ctx, id, best, []int32{best.Height})
	if err == nil {
		s.object(id, st.notices)
	}
	return err
}
