package netsync

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/p2p"
)

// A header's roots are most of its size. A lean header goes without them if they are those of
// the empty payload, or with the payload in their place. Either way its receiver computes them.
const (
	rootsSize = chain.Roots * sha256.Size

	// maxInline is the largest payload that goes with its header.
	maxInline = 256 << 10
)

// rootsOfEmpty takes generations that are valid.
func (s *Syncer) rootsOfEmpty(generations chain.Generations) ([]cmt.Hash, error) {
	key := generations[0]
	if roots, ok := s.emptyRoots.Get(key); ok {
		return roots, nil
	}
	tree, err := cmt.Build(s.index.Params(generations), nil)
	if err != nil {
		return nil, err
	}
	s.emptyRoots.Add(key, tree.Commitment().Roots())
	return tree.Commitment().Roots(), nil
}

// Empty reports whether a block commits to the empty payload, which every node has. A size
// of zero alone does not show that.
func (s *Syncer) Empty(e *chain.Entry) bool {
	if e.PayloadSize > 0 {
		return false
	}
	h, err := s.index.Header(e)
	if err != nil {
		return false
	}
	roots, _ := s.rootsOfEmpty(e.Generations)
	return slices.Equal(roots, h.Roots)
}

// A headerRequest asks for the next headers on the way to a target. Older versions know only some of its fields.
type headerRequest struct {
	room    int // the reply ends with the first header that goes beyond it
	inline  int // the largest payload wanted
	depth   int // of the blocks below the target whose payloads are wanted even if larger than their roots; or 0 for all
	target  chainhash.Hash
	locator []chainhash.Hash
}

func (s *Syncer) serveLeanHeaders(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("lean headers request", request)
	return s.leanHeaders(ctx, from, headerRequest{room: p2p.LeanHeaders.MaxReply, inline: r.Index()}, r, maxHeaders)
}

func (s *Syncer) serveHeaderPieces(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("headers request", request)
	return s.leanHeaders(ctx, from, headerRequest{room: r.Index(), depth: r.Index(), inline: r.Index()}, r, maxPieceHeaders)
}

// leanHeaders answers a request whose target and locator are still to be read.
func (s *Syncer) leanHeaders(ctx context.Context, from peer.ID, q headerRequest, r *codec.Reader, limit int) ([]byte, error) {
	target, path, err := s.headersFor(from, r, limit)
	if err != nil {
		return nil, err
	}
	var items [][]byte
	size := 0
	for _, e := range path {
		h, err := s.index.Header(e)
		if err != nil && len(items) == 0 {
			return nil, err
		} else if h == nil {
			break
		}
		var data []byte
		wanted := q.depth == 0 || int(target.Height-e.Height) < q.depth || e.PayloadSize <= rootsSize
		if wanted && e.PayloadSize > 0 && e.PayloadSize <= min(q.inline, maxInline) && s.Payloads != nil {
			data = s.Payloads(ctx, e)
		}
		if data != nil || s.Empty(e) {
			h.Roots = nil
		}
		header := h.Bytes()
		if size += len(header) + len(data); size > HeaderPieces.MaxReply-8*limit {
			break
		}
		if err := fair.Charge(ctx, len(header)+len(data)); err != nil {
			return nil, err
		}
		if items = append(items, header, data); size >= q.room {
			break
		}
	}
	return codec.AppendStrings(nil, items), nil
}

// askHeaders asks in the best version that a peer speaks. The headers are one chain, and may be lean.
func (s *Syncer) askHeaders(ctx context.Context, from peer.ID, q headerRequest) (headers []*chain.Header, payloads [][]byte, err error) {
	protocol, limit, perHeader, request := p2p.Headers, maxHeaders, 1, codec.AppendHashes(q.target[:], q.locator)
	if !s.polls && s.host.Speaks(from, HeaderPieces) {
		protocol, limit, perHeader, request = HeaderPieces, maxPieceHeaders, 2, append(codec.AppendInt(codec.AppendInt(codec.AppendInt(nil, q.room), q.depth), q.inline), request...)
	} else if !s.polls && s.host.Speaks(from, p2p.LeanHeaders) {
		protocol, perHeader, request = p2p.LeanHeaders, 2, append(codec.AppendInt(nil, q.inline), request...)
	}
	reply, err := s.host.Request(ctx, from, protocol, request)
	if err != nil {
		return nil, nil, err
	}
	r := codec.NewReader("headers", reply)
	items := r.Strings(perHeader*limit, maxInline)
	if len(items)%perHeader != 0 {
		r.Fail("a header lacks its payload")
	}
	if err := r.Finish(); err != nil {
		return nil, nil, err
	}
	for item := range slices.Chunk(items, perHeader) {
		h, err := chain.ParseHeader(item[0])
		if err != nil {
			return nil, nil, err
		}
		if len(headers) > 0 && h.Bitcoin.PrevBlock != headers[len(headers)-1].Hash() {
			return nil, nil, fmt.Errorf("%w headers: they are not one chain", codec.ErrMalformed)
		}
		headers, payloads = append(headers, h), append(payloads, slices.Concat(item[1:]...))
	}
	return headers, payloads, nil
}

// askWholeHeaders returns headers with their roots, and the payloads that have come with them.
func (s *Syncer) askWholeHeaders(ctx context.Context, from peer.ID, q headerRequest) ([]*chain.Header, [][]byte, error) {
	headers, payloads, err := s.askHeaders(ctx, from, q)
	if len(headers) == 0 {
		return nil, nil, err
	}
	parent := s.index.Lookup(headers[0].Bitcoin.PrevBlock)
	if parent == nil {
		return nil, nil, chain.ErrUnknownParent
	}
	for i, h := range headers {
		if err := s.fillRoots(h, payloads[i], parent.Generations); err != nil {
			return nil, nil, err
		}
		// A new code is dear to make, so the index checks its update before any is built on it.
		if !slices.Equal(h.Generations, parent.Generations) {
			return headers[:i+1], payloads[:i+1], nil
		}
	}
	return headers, payloads, nil
}

// fillRoots leaves it to the header's rules to show that the roots are the committed ones.
func (s *Syncer) fillRoots(h *chain.Header, payload []byte, before chain.Generations) (err error) {
	broken := chain.RuleError{Err: errors.New("a lean header's payload or codes cannot be its own")}
	if len(h.Roots) > 0 && len(payload) == 0 {
		return nil
	}
	if len(h.Roots) > 0 || len(payload) != h.PayloadSize || len(payload) > min(s.Inline, s.index.Network().MaxPayload) || len(h.Generations) != len(before) {
		return broken
	}
	for class, generation := range h.Generations {
		if generation != before[class] && generation != before[class]+1 {
			return broken
		}
	}
	if err := s.checkWork(h); err != nil {
		return err
	}
	if len(payload) == 0 {
		h.Roots, err = s.rootsOfEmpty(h.Generations)
		return err
	}
	tree, err := cmt.Build(s.index.Params(h.Generations), payload)
	if err == nil {
		h.Roots = tree.Commitment().Roots()
	}
	if err == nil && !h.Committed() {
		return broken
	}
	return err
}
