package netsync

import (
	"context"
	"errors"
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
)

// cursors say how much of a peer's logs this node has seen. They last for one
// connection.
type cursors struct {
	claims uint64
	proofs int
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

func (s *Syncer) serveSync(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("sync request", request)
	seen := cursors{r.Uint(), r.Index()}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	st := status{full: s.role == config.Full, tips: []chainhash.Hash{s.index.Tip().Hash, s.index.BestHeader().Hash}}
	st.claims, st.claimCursor = s.claims.since(seen.claims)
	st.notices = s.index.Proofs.Notices(seen.proofs, maxNotices)
	return st.bytes(), nil
}

// follow pulls from a peer for as long as it is connected.
func (s *Syncer) follow(ctx context.Context, id peer.ID) {
	p := &peerState{fetching: make(chan struct{}, 1)}
	s.mu.Lock()
	s.peers[id] = p
	s.mu.Unlock()
	for ctx.Err() == nil {
		if err := s.pull(ctx, id, p); err != nil && !s.host.Judge(id, err) && ctx.Err() == nil {
			s.log.Debug("pull failed", zap.Stringer("peer", id), zap.Error(err))
		}
		s.mu.Lock()
		if !p.pulled {
			p.pulled = true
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
	var st *status
	var err, unproved error
	for more := true; more; more = unproved == nil && len(st.notices) == maxNotices {
		if st, err = s.askStatus(ctx, id, p); err != nil {
			return err
		}
		// A proof that cannot be checked yet is asked for again by the next pull.
		for _, n := range st.notices {
			if err := s.fetchProof(ctx, id, n); p2p.Misbehaved(err) {
				return err
			} else if unproved = errors.Join(unproved, err); unproved == nil {
				p.cursors.proofs++
			}
		}
	}
	if c := s.claimOf(id); c != nil {
		st.tips = append(st.tips, c.tips...)
	}
	for _, tip := range st.tips {
		if _, err := s.Fetch(ctx, id, tip); p2p.Misbehaved(err) {
			return err
		}
	}
	for _, data := range st.claims {
		if err := s.onClaim(ctx, id, data); err == nil {
			s.host.Publish(p2p.ClaimTopic, data)
		} else if p2p.Misbehaved(err) {
			return err
		}
	}
	p.cursors.claims = st.claimCursor
	return unproved
}

func (s *Syncer) askStatus(ctx context.Context, id peer.ID, p *peerState) (*status, error) {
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
	if len(st.tips) > 0 {
		p.tip = st.tips[0]
	}
	if p.role != role {
		p.role = role
		s.Changed.Fire()
	}
	return st, nil
}
