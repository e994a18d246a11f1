package netsync

import (
	"context"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/p2p"
)

const (
	maxNotices = 256
	maxTips    = 2
)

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

func (s *Syncer) poll(ctx context.Context, id peer.ID, seen cursors) (*status, error) {
	reply, err := s.host.Request(ctx, id, p2p.Sync, codec.AppendInt(codec.AppendInt(nil, seen.claims), seen.proofs))
	if err != nil {
		return nil, err
	}
	st, err := parseStatus(reply)
	if err != nil {
		return nil, err
	}
	return st, nil
}
