package netsync

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/p2p"
)

const (
	pullInterval = 2 * time.Second
	maxNotices   = 256
	maxTips      = 2

	// maxPages bounds the notices that one pull takes, so that no peer can make it endless.
	maxPages = 8
	// What a peer could not prove, or had too little work for, is asked for again within these times.
	lastRescan  = 10 * time.Minute
	declineTime = time.Minute
)

// cursors say how much of a peer's logs this node has seen. They last for one
// connection.
type cursors struct {
	claims uint64
	proofs int
}

// A rescan goes back to the first notice of a peer's log whose proof could not be had.
type rescan struct {
	due   time.Time // or zero
	from  int
	pause time.Duration
}

func (r *rescan) note(position int) {
	if r.due.IsZero() {
		r.pause = min(max(2*r.pause, pullInterval/2), lastRescan)
		r.due, r.from = time.Now().Add(r.pause), position
	}
}

// A status is a peer's answer to a sync request.
type status struct {
	full        bool
	tips        []chainhash.Hash // its accepted tip and its best header
	claimCursor uint64
	claims      [][]byte
	notices     []chain.Notice
}

func (st *status) bytes() []byte {
	b := []byte{0}
	if st.full {
		b[0] = 1
	}
	b = codec.AppendInt(codec.AppendHashes(b, st.tips), st.claimCursor)
	b = codec.AppendInt(codec.AppendStrings(b, st.claims), len(st.notices))
	for _, n := range st.notices {
		b = n.Append(b)
	}
	return b
}

func parseStatus(data []byte) (*status, error) {
	r := codec.NewReader("status", data)
	st := &status{full: r.Int(1) == 1, tips: codec.Hashes[chainhash.Hash](r, maxTips), claimCursor: r.Uint()}
	st.claims = r.Strings(maxClaims, p2p.ClaimTopic.MaxSize)
	st.notices = codec.List(r, maxNotices, func() chain.Notice { return chain.ReadNotice(r) })
	return st, r.Finish()
}

func (s *Syncer) serveSync(_ context.Context, from peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("sync request", request)
	seen := cursors{r.Uint(), r.Index()}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	st := status{full: s.role == config.Full, tips: []chainhash.Hash{s.index.Tip().Hash, s.index.BestHeader().Hash}}
	st.claims, st.claimCursor = s.claims.since(seen.claims)
	st.notices = s.noticesFor(from, seen.proofs)
	return st.bytes(), nil
}

// follow pulls from a peer for as long as it is connected.
func (s *Syncer) follow(ctx context.Context, id peer.ID) {
	p := &peerState{fetching: make(chan struct{}, 1), objection: make(chan chain.Notice, 1), unprobed: make(chan *claim, maxClaims)}
	s.mu.Lock()
	s.peers[id] = p
	s.mu.Unlock()
	var beside sync.WaitGroup
	defer beside.Wait()
	beside.Go(func() { s.probeClaims(ctx, p) })
	if s.role == config.Light {
		beside.Go(func() { s.announceTo(ctx, id, p) })
		beside.Go(func() { s.takeObjections(ctx, id, p) })
	}
	for ctx.Err() == nil {
		if err := s.pull(ctx, id, p); err != nil && !s.host.Judge(id, err) && ctx.Err() == nil {
			s.log.Debug("pull failed", zap.Stringer("peer", id), zap.Error(err))
		}
		s.mu.Lock()
		if p.pulled.IsZero() {
			p.pulled = time.Now()
			s.Changed.Fire()
		}
		s.mu.Unlock()
		notify.Wait(ctx, nil, pullInterval)
	}
	s.mu.Lock()
	if s.peers[id] == p {
		delete(s.peers, id)
	}
	s.mu.Unlock()
	s.Changed.Fire()
}

// pull takes a peer's proofs, headers and claims, in that order, so that a block
// is rejected before anything invites the node to accept it.
func (s *Syncer) pull(ctx context.Context, id peer.ID, p *peerState) error {
	st, err := s.pullNotices(ctx, id, p)
	if err != nil {
		return err
	}
	if c := s.peer(id).claim; c != nil {
		st.tips = append(st.tips, c.tips...)
	}
	if err := s.pullHeaders(ctx, id, p, st.tips); err != nil {
		return err
	}
	if err := s.pullProof(ctx, id); p2p.Misbehaved(err) {
		return err
	}
	if err := s.pullClaims(ctx, id, p, st.claims); err != nil {
		return err
	}
	p.cursors.claims = st.claimCursor
	return nil
}

// pullNotices takes the proofs in a peer's log, and returns its last status. One that
// cannot be had holds up none of the others.
func (s *Syncer) pullNotices(ctx context.Context, id peer.ID, p *peerState) (st *status, err error) {
	for range maxPages {
		if st, err = s.askStatus(ctx, id, p); err != nil {
			return nil, err
		}
		for _, n := range st.notices {
			if err := s.fetchProof(ctx, id, n); p2p.Misbehaved(err) || ctx.Err() != nil {
				return nil, cmp.Or(err, ctx.Err())
			} else if err != nil {
				p.rescan.note(p.cursors.proofs)
			}
			p.cursors.proofs++
		}
		if len(st.notices) < maxNotices {
			if due := p.rescan.due; !due.IsZero() && time.Now().After(due) {
				p.cursors.proofs, p.rescan.due = p.rescan.from, time.Time{}
			}
			break
		}
	}
	return st, nil
}

// pullHeaders fails only if the peer misbehaves.
func (s *Syncer) pullHeaders(ctx context.Context, id peer.ID, p *peerState, tips []chainhash.Hash) error {
	declined := make(map[chainhash.Hash]time.Time)
	for _, tip := range tips {
		if at := cmp.Or(declined[tip], p.declined[tip]); time.Since(at) < declineTime {
			declined[tip] = at
		} else if _, err := s.Fetch(ctx, id, tip); p2p.Misbehaved(err) {
			return err
		} else if errors.Is(err, errLowWork) {
			declined[tip] = time.Now()
		}
	}
	p.declined = declined
	return nil
}

func (s *Syncer) askStatus(ctx context.Context, id peer.ID, p *peerState) (*status, error) {
	asked := time.Now()
	reply, err := s.host.Request(ctx, id, p2p.Sync, codec.AppendInt(codec.AppendInt(nil, p.cursors.claims), p.cursors.proofs))
	if err != nil {
		return nil, err
	}
	st, err := parseStatus(reply)
	if err != nil {
		return nil, err
	}
	role := config.Light
	if st.full {
		role = config.Full
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	tip := cmp.Or(st.tips[:min(1, len(st.tips))]...)
	if p.role != role || p.tip != tip {
		s.Changed.Fire()
	}
	p.role, p.tip, p.saidAt = role, tip, asked
	return st, nil
}
