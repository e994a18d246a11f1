package netsync

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/p2p"
)

const (
	maxHeaders = 200
	maxLocator = 128
)

var errUnknownBlock = errors.New("unknown block")

// Announce gossips a header that this node has mined.
func (s *Syncer) Announce(h *chain.Header) { s.host.Publish(p2p.HeaderTopic, h.Bytes()) }

func (s *Syncer) onHeader(ctx context.Context, from peer.ID, data []byte) error {
	h, err := chain.ParseHeader(data)
	if err != nil {
		return err
	}
	if _, err = s.addHeader(from, h); errors.Is(err, chain.ErrUnknownParent) {
		if _, err = s.Fetch(ctx, from, h.Bitcoin.PrevBlock); err == nil {
			_, err = s.addHeader(from, h)
		}
	}
	return err
}

// addHeader also rejects a block whose header shows all that is wrong with it.
func (s *Syncer) addHeader(from peer.ID, h *chain.Header) (*chain.Entry, error) {
	if parent := s.index.Lookup(h.Bitcoin.PrevBlock); parent != nil && s.index.Lookup(h.Hash()) == nil && s.index.Verdicts.Lead(parent) >= s.lead(from) {
		return nil, errTooFar
	}
	e, added, err := s.index.Add(h)
	if !added {
		return e, err
	}
	proof, err := fraud.FromHeader(s.index, e)
	if proof != nil {
		err = s.Prove(e, proof)
	}
	return e, cmp.Or(err, s.makeRoom())
}

// Fetch returns a block's entry, and first gets the headers up to it from a peer
// if it is unknown. Whoever speaks of a block must have its header.
func (s *Syncer) Fetch(ctx context.Context, from peer.ID, hash chainhash.Hash) (*chain.Entry, error) {
	if e := s.index.Lookup(hash); e != nil {
		return e, nil
	}
	release, err := s.turn(ctx, from)
	if err != nil {
		return nil, err
	}
	defer release()

	var last *chain.Entry
	for s.index.Lookup(hash) == nil {
		next, err := s.fetchBatch(ctx, from, hash, last)
		progress := next != nil && (last == nil || next.Height > last.Height)
		if progress {
			last = next
			s.setHorizon(from, hash, last)
		}
		// Another peer may have brought the header meanwhile, leaving this one nothing to send.
		if p2p.Misbehaved(err) || (err != nil || !progress) && s.index.Lookup(hash) == nil {
			return nil, cmp.Or(err, errUnknownBlock)
		}
	}
	// Were it kept quiet, a header shown to this node alone would mark its requests.
	if last != nil {
		if data, err := s.index.HeaderBytes(last); err == nil {
			s.host.Publish(p2p.HeaderTopic, data)
		}
	}
	if e := s.index.Lookup(hash); e != nil {
		return e, nil
	}
	return nil, chain.ErrForgotten
}

// fetchBatch asks for the next headers on the way to target, and returns the last
// that it could add.
func (s *Syncer) fetchBatch(ctx context.Context, from peer.ID, target chainhash.Hash, last *chain.Entry) (*chain.Entry, error) {
	locator := slices.Concat(s.index.BestHeader().Locator(), s.index.Tip().Locator())
	for _, leaf := range s.index.RecentLeaves() {
		locator = append(locator, leaf.Hash)
	}
	if horizon := s.horizon(from); horizon != nil {
		locator = append(locator, horizon.Hash)
	}
	if last != nil {
		locator = []chainhash.Hash{last.Hash}
	}
	headers, err := s.askHeaders(ctx, from, target, locator)
	for _, h := range headers {
		e, err := s.addHeader(from, h)
		if err != nil {
			return last, err
		}
		last = e
	}
	return last, err
}

func (s *Syncer) askHeaders(ctx context.Context, from peer.ID, target chainhash.Hash, locator []chainhash.Hash) ([]*chain.Header, error) {
	reply, err := s.host.Request(ctx, from, p2p.Headers, codec.AppendHashes(target[:], locator))
	if err != nil {
		return nil, err
	}
	r := codec.NewReader("headers", reply)
	var headers []*chain.Header
	for _, data := range r.Strings(maxHeaders, chain.MaxHeaderSize) {
		h, err := chain.ParseHeader(data)
		if err != nil {
			return nil, err
		}
		headers = append(headers, h)
	}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	return headers, nil
}

func (s *Syncer) serveHeaders(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("headers request", request)
	target, locator := s.index.Lookup(r.Hash()), codec.Hashes[chainhash.Hash](r, maxLocator)
	if err := r.Finish(); err != nil {
		return nil, err
	}
	if target == nil {
		return nil, errUnknownBlock
	}
	var shared int32
	for _, hash := range locator {
		if e := s.index.Lookup(hash); e != nil && target.Contains(e) {
			shared = max(shared, e.Height)
		}
	}
	var headers [][]byte
	room := p2p.Headers.MaxReply - 4*maxHeaders
	for _, e := range target.Path(shared+1, maxHeaders) {
		data, err := s.index.HeaderBytes(e)
		if err != nil {
			return nil, err
		}
		if room -= len(data); room < 0 {
			break
		}
		headers = append(headers, data)
	}
	return codec.AppendStrings(nil, headers), nil
}
