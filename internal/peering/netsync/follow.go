package netsync

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/p2p"
)

// A session is one connection to a peer: its state machine, and what connects that to the rest.
type session struct {
	peerState // guarded by the Syncer's lock

	id      peer.ID
	changed notify.Signal

	// Each admits one download at a time, so that a burst of gossip does not start many.
	headerTurn, proofTurn *fair.Queue
}

// tell gives an event to a peer's state machine.
func (s *Syncer) tell(p *session, event func(*peerState)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := p.peerView
	event(&p.peerState)
	if p.changed.Fire(); p.differs(before) {
		s.Changed.Fire()
	}
}

// tellPeer is tell for a peer that may have left.
func (s *Syncer) tellPeer(id peer.ID, event func(*peerState)) {
	if p := s.session(id); p != nil {
		s.tell(p, event)
	}
}

// differs reports whether the roles have to look at the peer again.
func (v *peerView) differs(old peerView) bool {
	return v.role != old.role || v.tip != old.tip || v.best != old.best || v.claim != old.claim || v.horizon != old.horizon ||
		v.weighed != old.weighed || v.pulled != old.pulled || v.letDown != old.letDown || v.deaf != old.deaf ||
		!slices.Equal(v.missing, old.missing) || !slices.Equal(v.told, old.told) || !slices.Equal(v.sent, old.sent)
}

// follow carries out what a peer's state machine asks for, for as long as the peer is connected.
func (s *Syncer) follow(ctx context.Context, id peer.ID) {
	p := &session{id: id, headerTurn: fair.NewQueue(1), proofTurn: fair.NewQueue(1)}
	p.declined = make(map[chainhash.Hash]time.Time)
	s.mu.Lock()
	s.peers[id] = p
	s.mu.Unlock()
	s.Changed.Fire()
	var acting sync.WaitGroup
	defer acting.Wait()
	if s.Pushes(id) {
		acting.Go(func() { s.feed(ctx, id) })
	}
	for ctx.Err() == nil {
		var digested, dialled <-chan struct{}
		changed := p.changed.Next()
		if s.role == config.Light {
			digested, dialled = s.digested.Next(), s.host.PeersChanged.Next()
		}
		in := s.situation(id)
		s.mu.Lock()
		before := p.pulled
		actions, wake := p.next(in)
		if p.pulled != before {
			s.Changed.Fire()
		}
		s.mu.Unlock()
		for _, a := range actions {
			acting.Go(func() { s.act(ctx, p, a) })
		}
		waiting, cancel := context.WithDeadline(ctx, wake)
		notify.Any(waiting, changed, digested, dialled)
		cancel()
	}
	s.mu.Lock()
	if s.peers[id] == p {
		delete(s.peers, id)
	}
	s.mu.Unlock()
	s.Changed.Fire()
}

func (s *Syncer) situation(id peer.ID) situation {
	in := situation{
		now: time.Now(), light: s.role == config.Light, pushes: s.Pushes(id), dialled: s.host.Dialled(id),
		has: s.has, needs: s.index.Proofs.Needs, window: s.index.Network().SampleWindow,
	}
	if d := s.digest.Load(); d != nil && in.light {
		in.stuck, in.ends = d.stuck, s.toAnnounce(id, d)
	}
	return in
}

func (s *Syncer) has(hash chainhash.Hash) bool { return s.index.Lookup(hash) != nil }

// act carries out one action, and tells the state machine what has come of it.
func (s *Syncer) act(ctx context.Context, p *session, a action) {
	var err error
	hear := func(*peerState) {}
	switch a.lane {
	case clockLane:
		s.checkClock(ctx, p.id)
	case pollLane:
		var st *status
		st, err = s.poll(ctx, p.id, a.cursors)
		hear = func(p *peerState) { p.hearStatus(a, st, time.Now()) }
	case proofLane:
		err = s.fetchProof(ctx, p.id, a.notice.Notice)
		hear = func(p *peerState) { p.hearProof(a, err == nil, time.Now()) }
	case chainLane:
		var outcomes []outcome
		outcomes, err = s.takeChains(ctx, p.id, a)
		hear = func(p *peerState) { p.hearChains(a, outcomes, time.Now()) }
	case probeLane:
		s.relist(ctx, a.claim)
	case announceLane:
		err = s.announce(ctx, p.id, a.ends)
		hear = func(p *peerState) { p.hearAnnounced(a, err == nil, time.Now()) }
	}
	if err != nil && !s.host.Judge(p.id, err) && ctx.Err() == nil {
		s.log.Debug("a request has failed", zap.Stringer("peer", p.id), zap.Error(err))
	}
	s.tell(p, func(p *peerState) {
		hear(p)
		p.done(a)
	})
}

// takeChains takes headers, a proof against them and claims, in that order, so that a block is
// likely to be rejected before anything invites the node to accept it. It fails only if the peer misbehaves.
func (s *Syncer) takeChains(ctx context.Context, id peer.ID, a action) (outcomes []outcome, err error) {
	for _, tip := range a.tips {
		switch _, err := s.Fetch(ctx, id, tip); {
		case err == nil:
			outcomes = append(outcomes, fetched)
		case p2p.Misbehaved(err):
			return nil, err
		case errors.Is(err, errLowWork):
			outcomes = append(outcomes, lowWork)
		case errors.Is(err, errTooFar) || errors.Is(err, chain.ErrTooNew):
			outcomes = append(outcomes, putOff)
		default:
			outcomes = append(outcomes, withheld)
		}
	}
	if a.askBest {
		if err := s.askAboutBest(ctx, id); p2p.Misbehaved(err) {
			return nil, err
		}
	}
	return outcomes, s.takeClaims(ctx, id, a.claims)
}
