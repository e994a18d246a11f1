package netsync

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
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
	b := codec.AppendInt(roleAndTips(st.full, st.tips), st.claimCursor)
	return appendNotices(codec.AppendStrings(b, st.claims), st.notices)
}

// roleAndTips is how a status and a push start.
func roleAndTips(full bool, tips []chainhash.Hash) []byte {
	b := []byte{0}
	if full {
		b[0] = 1
	}
	return codec.AppendHashes(b, tips)
}

func parseStatus(data []byte) (*status, error) {
	r := codec.NewReader("status", data)
	st := &status{full: r.Int(1) == 1, tips: codec.Hashes[chainhash.Hash](r, maxTips), claimCursor: r.Uint()}
	st.claims = r.Strings(maxClaims, p2p.ClaimTopic.MaxSize)
	st.notices = readNotices(r, maxNotices)
	return st, r.Finish()
}

func (s *Syncer) serveSync(_ context.Context, from peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("sync request", request)
	seen := cursors{r.Uint(), r.Index()}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	st := status{full: s.role == config.Full, tips: []chainhash.Hash{s.index.Heaviest().Hash, s.index.BestHeader().Hash}}
	st.claims, st.claimCursor = s.claims.since(seen.claims)
	st.notices = s.dialect.notices(from, seen.proofs)
	return st.bytes(), nil
}

// follow takes a peer's news for as long as it is connected.
func (s *Syncer) follow(ctx context.Context, id peer.ID) {
	p := &peerState{
		fetching: make(chan struct{}, 1), objection: make(chan chain.Notice, 1), unprobed: make(chan *claim, maxClaims),
		pushes: make(chan *push), gone: ctx.Done(),
	}
	s.mu.Lock()
	s.peers[id] = p
	s.mu.Unlock()
	s.Changed.Fire()
	var beside sync.WaitGroup
	defer beside.Wait()
	s.checkClock(ctx, id) // before anything that the peer says can make a block final
	beside.Go(func() { s.watchClock(ctx, id) })
	beside.Go(func() { s.probeClaims(ctx, p) })
	if s.role == config.Light {
		beside.Go(func() { s.announceTo(ctx, id, p) })
		beside.Go(func() { s.takeObjections(ctx, id, p) })
	}
	if s.Pushes(id) {
		beside.Go(func() { s.feed(ctx, id) })
	}
	for last, due := time.Now(), time.Now(); ctx.Err() == nil; {
		var err error
		if m := p.awaitPush(ctx, due, s.gotStuck.Next()); m != nil {
			err = s.takePush(ctx, id, p, m)
		} else {
			err, last = s.pull(ctx, id, p), time.Now()
			p.failed = err != nil
		}
		if err != nil && !s.host.Judge(id, err) && ctx.Err() == nil {
			s.log.Debug("pull failed", zap.Stringer("peer", id), zap.Error(err))
		}
		s.mu.Lock()
		if p.pulled.IsZero() {
			p.pulled = time.Now()
			s.Changed.Fire()
		}
		s.mu.Unlock()
		due = s.nextPull(id, p, last, due)
	}
	s.mu.Lock()
	if s.peers[id] == p {
		delete(s.peers, id)
	}
	s.mu.Unlock()
	s.Changed.Fire()
}

// awaitPush returns nil when a pull is due. The first pull comes before any push.
func (p *peerState) awaitPush(ctx context.Context, due time.Time, stuck <-chan struct{}) *push {
	if time.Now().Before(due) {
		select {
		case m := <-p.pushes:
			return m
		case <-time.After(time.Until(due)):
		case <-stuck:
		case <-ctx.Done():
		}
	}
	return nil
}

// nextPull is soon for a peer that does not push, or that has named something which the node
// could not get yet.
func (s *Syncer) nextPull(id peer.ID, p *peerState, last, due time.Time) time.Time {
	next := last.Add(slowPull)
	if stuck := s.stuck(); !stuck.IsZero() {
		next = last.Add(min(slowPull, last.Sub(stuck)/2))
	}
	if !p.rescan.due.IsZero() && p.rescan.due.Before(next) {
		next = p.rescan.due
	}
	if soon := time.Now().Add(pullInterval); !s.Pushes(id) || p.failed || p.unfetched || p.logged > p.cursors.proofs || next.Before(soon) {
		if next = soon; due.After(last) && due.Before(soon) {
			next = due // a stream of pushes does not put it off
		}
	}
	return next
}

// pull takes a peer's proofs, headers and claims, in that order, so that a block
// is rejected before anything invites the node to accept it.
func (s *Syncer) pull(ctx context.Context, id peer.ID, p *peerState) error {
	st, err := s.pullNotices(ctx, id, p)
	if err != nil {
		return err
	}
	if err := s.takeChains(ctx, id, p, st.tips, st.claims); err != nil {
		return err
	}
	p.cursors.claims = st.claimCursor
	return nil
}

// takeChains fails only if the peer misbehaves.
func (s *Syncer) takeChains(ctx context.Context, id peer.ID, p *peerState, tips []chainhash.Hash, claims [][]byte) error {
	if c := s.peer(id).claim; c != nil {
		tips = append(tips, c.tips...)
	}
	if err := s.pullHeaders(ctx, id, p, tips); err != nil {
		return err
	}
	// A peer that pushes has a log of which the node knows whether it has had it all.
	if !s.Pushes(id) || p.logged > p.cursors.proofs || !p.rescan.due.IsZero() {
		if err := s.pullProof(ctx, id); p2p.Misbehaved(err) {
			return err
		}
	}
	if err := s.pullClaims(ctx, id, p, claims); err != nil {
		return err
	}
	if c := s.peer(id).claim; c != nil && slices.ContainsFunc(c.tips, func(tip chainhash.Hash) bool { return s.index.Lookup(tip) == nil && p.declined[tip].IsZero() }) {
		p.unfetched = true
	}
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
		if p.logged = max(p.logged, p.cursors.proofs); len(st.notices) < maxNotices {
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
	p.unfetched = false
	for _, tip := range tips {
		if at := cmp.Or(declined[tip], p.declined[tip]); time.Since(at) < declineTime {
			declined[tip] = at
		} else if _, err := s.Fetch(ctx, id, tip); p2p.Misbehaved(err) {
			return err
		} else if errors.Is(err, errLowWork) {
			declined[tip] = time.Now()
		} else if err != nil {
			p.unfetched = true
		}
	}
	p.declined = declined
	return nil
}

func (s *Syncer) askStatus(ctx context.Context, id peer.ID, p *peerState) (*status, error) {
	// A light node hears of other servers once, and then only where it needs them.
	asked, claims, view := time.Now(), p.cursors.claims, s.peer(id)
	spared := !view.pulled.IsZero() && !p.failed && s.Pushes(id) && (s.role == config.Light || view.role == config.Light) && s.stuck().IsZero()
	if spared {
		claims = math.MaxInt64
	}
	reply, err := s.host.Request(ctx, id, p2p.Sync, codec.AppendInt(codec.AppendInt(nil, claims), p.cursors.proofs))
	if err != nil {
		return nil, err
	}
	st, err := parseStatus(reply)
	if err != nil {
		return nil, err
	}
	if s.noteStatus(p, st.full, st.tips, asked); spared {
		st.claimCursor = p.cursors.claims
	}
	return st, nil
}

func (s *Syncer) noteStatus(p *peerState, full bool, tips []chainhash.Hash, at time.Time) {
	role := config.Light
	if full {
		role = config.Full
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	var tip, best chainhash.Hash
	if len(tips) > 0 {
		tip, best = tips[0], tips[len(tips)-1]
	}
	if p.role != role || p.tip != tip || p.best != best {
		s.Changed.Fire()
	}
	p.role, p.tip, p.best, p.saidAt = role, tip, best, at
}
