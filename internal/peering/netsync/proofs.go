package netsync

import (
	"context"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/p2p"
)

// Only a notice of a proof is gossiped. Each node fetches the proof from whoever
// told it, and passes the notice on once the proof has verified.

// Prove stores and announces a proof that is known to be true.
func (s *Syncer) Prove(e *chain.Entry, p *chain.Proof) error {
	before := s.index.Verdicts.LastRollback()
	added, err := s.index.Proofs.Add(e, p)
	if !added {
		return err
	}
	message, notice := "block rejected", p.Notice()
	if s.index.State(e).Fault == nil {
		message = "bad code noted; the block stands"
	}
	s.log.Warn(message, zap.Stringer("block", e.Hash), zap.Int32("height", e.Height),
		zap.Stringer("reason", p.Reason), zap.String("finding", p.Finding), zap.Int("proof_bytes", notice.Size))
	if rollback := s.index.Verdicts.LastRollback(); rollback != nil && rollback != before {
		s.log.Warn(rollback.String())
	}
	s.host.Publish(p2p.ProofTopic, notice.Append(nil))
	return err
}

// Consider verifies a proof, and then stores and announces it.
func (s *Syncer) Consider(e *chain.Entry, p *chain.Proof) error {
	if p.Reason != chain.Fraud {
		if err := s.index.Proofs.VerifyCoding(e, p); err != nil {
			return err
		}
		return s.Prove(e, p)
	}
	violation, err := fraud.Verify(s.index, e, p.Body)
	if err != nil {
		return err
	}
	p.Finding = violation.Error()
	return s.Prove(e, p)
}

func appendNotices(b []byte, notices []chain.Notice) []byte {
	b = codec.AppendInt(b, len(notices))
	for _, n := range notices {
		b = n.Append(b)
	}
	return b
}

func readNotices(r *codec.Reader, limit int) []chain.Notice {
	return codec.List(r, limit, func() chain.Notice { return chain.ReadNotice(r) })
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
	if err == nil && !s.index.Proofs.Has(n) {
		return p2p.ErrStale
	}
	return err
}

func (s *Syncer) serveProof(_ context.Context, from peer.ID, request []byte) ([]byte, error) {
	n, err := parseNotice(request)
	if err != nil {
		return nil, err
	}
	return s.dialect.proof(from, n)
}
