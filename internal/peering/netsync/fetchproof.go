package netsync

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

// No peer's proof waits for another's. Downloads run side by side, charged as their bytes arrive.
// Proofs are verified one at a time, for memory's sake, but a script gives up its turn often.
const (
	scriptTurn = 20 * time.Millisecond

	// keptFalse is how many false proofs are remembered, so that new keys cannot repeat them.
	keptFalse = 1024
)

// A proofID is a block's hash, and that of a proof's body.
type proofID [2][sha256.Size]byte

func (s *Syncer) fetchProof(ctx context.Context, from peer.ID, n chain.Notice) error {
	if !s.index.Proofs.Needs(n) {
		return nil
	}
	e, err := s.FetchIfItMatters(ctx, from, n.Block)
	if err != nil {
		return err
	}
	p := s.session(from)
	if p == nil {
		return errNoPeer
	}
	errand := transfer.Errand{Class: s.Urgency(from, transfer.Proofs), Source: from, Key: "proof " + string(n.Append(nil))}
	check := func(ctx context.Context, data []byte) error { return s.takeProof(ctx, from, e, n, data) }
	step := s.Transfers.Copies.Step(transfer.Thing{Key: errand.Key, Limit: n.Size, Check: check}, from, s.AskRange(from, ProofPieces, n.Append(nil)))
	if n.Size <= onePiece || !s.host.Speaks(from, ProofPieces) {
		announced := p2p.Proof
		announced.MaxReply, errand.Size = n.Size, max(1, n.Size)
		step = func(ctx context.Context, _ int) (bool, error) {
			return true, s.host.RequestFor(ctx, from, announced, n.Append(nil), check)
		}
	}
	return p.proofTurn.Do(ctx, func() error {
		return s.Transfers.Run(ctx, errand, func(ctx context.Context, room int) (bool, error) {
			if !s.index.Proofs.Needs(n) {
				return true, nil
			}
			done, err := step(ctx, room)
			s.tell(p, func(p *peerState) { p.hearPiece(n, err == nil) })
			return done, err
		})
	})
}

// Proving reports whether a proof that a peer has named is being fetched from it.
func (s *Syncer) Proving(id peer.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.peers[id] != nil && s.peers[id].busy[proofLane] > 0
}

func (s *Syncer) takeProof(ctx context.Context, from peer.ID, e *chain.Entry, n chain.Notice, data []byte) error {
	p, err := chain.ParseProof(data)
	if err == nil && (p.Notice() != n || e.Parent == nil) {
		err = chain.RuleError{Err: errors.New("the proof is not the one announced, or is against genesis")}
	}
	if err != nil {
		return fmt.Errorf("%w: %w", transfer.ErrFalse, err)
	}
	return s.WithHeaders(ctx, func() error {
		// The header is stored with the proof, even if its roots are still cached.
		if _, err := s.index.HeaderBytes(e); err != nil {
			return err
		}
		return s.adopt(ctx, e, p)
	}, from)
}

// adopt is Consider for a peer's proof, in that peer's turns.
func (s *Syncer) adopt(ctx context.Context, e *chain.Entry, p *chain.Proof) error {
	turn := &lap{queue: s.verifying}
	defer turn.leave()
	if err := turn.enter(ctx); err != nil || !s.index.Proofs.Needs(chain.Notice{Block: e.Hash}) {
		return err
	}
	if p.Reason != chain.Fraud {
		return s.Consider(e, p)
	}
	body, err := fraud.Canonical(e, p.Body)
	if err != nil {
		return err
	}
	id := proofID{e.Hash, sha256.Sum256(body)}
	if err, known := s.falseProofs.Get(id); known {
		return err
	}
	// A script that waits for its next turn holds its record, as bytes and decoded. Only a
	// record below a megabyte can have many inputs, which take the most.
	if fraud.RunsScript(p) {
		if err := fair.Charge(ctx, max(2*len(body), min(6*len(body), 7<<20))); err != nil {
			return err
		}
	}
	kept, err := fraud.Adopt(s.index, e, body, func() error { return turn.renew(ctx) })
	if chain.IsRuleError(err) {
		s.falseProofs.Add(id, err)
	}
	if err != nil {
		return err
	}
	return s.Prove(e, kept)
}

// A lap is a turn in a queue that is given up and taken again as it gets long.
type lap struct {
	queue *fair.Queue
	start time.Time // or zero, between turns
}

func (l *lap) enter(ctx context.Context) error {
	err := l.queue.Enter(ctx)
	if err == nil {
		l.start = time.Now()
	}
	return err
}

func (l *lap) leave() {
	if !l.start.IsZero() {
		l.queue.Leave()
		l.start = time.Time{}
	}
}

func (l *lap) renew(ctx context.Context) error {
	if time.Since(l.start) < scriptTurn {
		return nil
	}
	l.leave()
	return l.enter(ctx)
}
