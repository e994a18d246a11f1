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

func (s *Syncer) serveLeanHeaders(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("lean headers request", request)
	inline := min(r.Index(), maxInline)
	path, err := s.headersFor(from, r)
	if err != nil {
		return nil, err
	}
	var items [][]byte
	room := p2p.LeanHeaders.MaxReply - 8*maxHeaders
	for _, e := range path {
		h, err := s.index.Header(e)
		if err != nil && len(items) == 0 {
			return nil, err
		} else if h == nil {
			break
		}
		var data []byte
		if e.PayloadSize > 0 && e.PayloadSize <= inline && s.Payloads != nil {
			data = s.Payloads(ctx, e)
		}
		if data != nil || s.Empty(e) {
			h.Roots = nil
		}
		header := h.Bytes()
		if room -= len(header) + len(data); room < 0 {
			break
		}
		if err := fair.Charge(ctx, len(header)+len(data)); err != nil {
			return nil, err
		}
		items = append(items, header, data)
	}
	return codec.AppendStrings(nil, items), nil
}

// askLeanHeaders returns whole headers, and the payloads that have come with them.
func (s *Syncer) askLeanHeaders(ctx context.Context, from peer.ID, target chainhash.Hash, locator []chainhash.Hash) (headers []*chain.Header, payloads [][]byte, err error) {
	if s.polls || !s.host.Speaks(from, p2p.LeanHeaders) {
		headers, err = s.askHeaders(ctx, from, target, locator)
		return headers, nil, err
	}
	reply, err := s.host.Request(ctx, from, p2p.LeanHeaders, codec.AppendHashes(append(codec.AppendInt(nil, s.Inline), target[:]...), locator))
	if err != nil {
		return nil, nil, err
	}
	r := codec.NewReader("lean headers", reply)
	items := r.Strings(2*maxHeaders, maxInline)
	if len(items)%2 != 0 {
		r.Fail("a header lacks its payload")
	}
	if err := r.Finish(); err != nil {
		return nil, nil, err
	}
	var before chain.Generations
	for item := range slices.Chunk(items, 2) {
		h, err := chain.ParseHeader(item[0])
		if err != nil {
			return nil, nil, err
		}
		if len(headers) == 0 {
			parent := s.index.Lookup(h.Bitcoin.PrevBlock)
			if parent == nil {
				return nil, nil, chain.ErrUnknownParent
			}
			before = parent.Generations
		} else if h.Bitcoin.PrevBlock != headers[len(headers)-1].Hash() {
			return nil, nil, fmt.Errorf("%w lean headers: they are not one chain", codec.ErrMalformed)
		}
		if err := s.fillRoots(h, item[1], before); err != nil {
			return nil, nil, err
		}
		// A new code is dear to make, so the index checks its update before any is built on it.
		if headers, payloads = append(headers, h), append(payloads, item[1]); !slices.Equal(h.Generations, before) {
			break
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
