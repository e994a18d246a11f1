package netsync

import (
	"context"
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/chain"
	"github.com/spar-node/spar/internal/codec"
	"github.com/spar-node/spar/internal/p2p"
)

// Only a notice of a proof is gossiped. Each node fetches the proof from whoever
// told it, and passes the notice on once the proof has verified.

// Prove stores and announces a proof that this node has made or verified.
func (s *Syncer) Prove(e *chain.Entry, p *chain.Proof) error {
	added, err := s.index.AddProof(e, p)
	if added {
		message := "block rejected"
		if s.index.State(e).Fault == nil {
			message = "bad code noted; the block stands"
		}
		s.log.Warn(message, zap.Stringer("block", e.Hash), zap.Int32("height", e.Height),
			zap.Stringer("reason", p.Reason), zap.Int("proof_bytes", s.index.ProofSize(e)))
		s.host.Publish(p2p.ProofTopic, p.Notice().Append(nil))
	}
	return err
}

func parseNotice(data []byte) (chain.Notice, error) {
	r := codec.NewReader("proof notice", data)
	n := chain.ReadNotice(r)
	return n, r.Finish()
}

func (s *Syncer) onNotice(ctx context.Context, from peer.ID, data []byte) error {
	n, err := parseNotice(data)
	if err == nil {
		err = s.fetchProof(ctx, from, n)
	}
	if err == nil && !s.index.HasProof(n) {
		return p2p.ErrStale
	}
	return err
}

func (s *Syncer) fetchProof(ctx context.Context, from peer.ID, n chain.Notice) error {
	if !s.index.NeedsProof(n) {
		return nil
	}
	e, err := s.Fetch(ctx, from, n.Block)
	if err != nil {
		return err
	}
	release, err := s.turn(from)
	if err != nil {
		return err
	}
	defer release()
	if !s.index.NeedsProof(n) {
		return nil
	}
	data, err := s.host.Request(ctx, from, p2p.Proof, n.Append(nil))
	if err != nil {
		return err
	}
	p, err := chain.ParseProof(data)
	if err != nil {
		return err
	}
	if p.Notice() != n || e.Parent == nil {
		return chain.RuleError{Err: errors.New("the proof is not the one announced, or is against genesis")}
	}
	if err := s.index.VerifyCodingProof(e, p); err != nil {
		return err
	}
	return s.Prove(e, p)
}

func (s *Syncer) serveProof(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	n, err := parseNotice(request)
	if err != nil {
		return nil, err
	}
	return s.index.ProofBytes(n)
}
