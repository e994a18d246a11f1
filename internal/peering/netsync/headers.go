package netsync

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

const (
	// A reply has at most maxHeaders, or from version 3 on maxPieceHeaders.
	maxHeaders      = 200
	maxPieceHeaders = 1000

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
	if _, err = s.addHeaders(from, h.Hash(), []*chain.Header{h}); errors.Is(err, chain.ErrUnknownParent) {
		if _, err = s.Fetch(ctx, from, h.Bitcoin.PrevBlock); err == nil {
			_, err = s.addHeaders(from, h.Hash(), []*chain.Header{h})
		}
	}
	return err
}

// addHeaders stores consecutive headers on the way to target, and returns the last that it
// could add. It also rejects a block whose header shows all that is wrong with it.
func (s *Syncer) addHeaders(from peer.ID, target chainhash.Hash, headers []*chain.Header) (last *chain.Entry, err error) {
	if !s.admits(from, target, headers) {
		return nil, errLowWork
	}
	var fresh []*chain.Entry
	for _, h := range headers {
		if parent := s.index.Lookup(h.Bitcoin.PrevBlock); parent != nil && s.index.Lookup(h.Hash()) == nil && s.index.Verdicts.Lead(parent) >= s.lead(from) {
			err = errTooFar
			break
		}
		e, added, failure := s.index.Add(h)
		if errors.Is(failure, chain.ErrTooNew) {
			s.noteEarly(from, h)
		}
		if err = failure; err != nil {
			break
		}
		if last = e; added {
			fresh = append(fresh, e)
		}
	}
	if last != nil {
		s.noteSent(from, last)
	}
	if len(fresh) > 0 && s.heeds(last.Work) {
		s.tellPeer(from, func(p *peerState) { p.letDown, p.useless = false, 0 })
		err = cmp.Or(err, s.examine(fresh))
	}
	return last, cmp.Or(err, s.makeRoom())
}

// examine proves the first of some consecutive blocks whose header condemns it.
func (s *Syncer) examine(entries []*chain.Entry) error {
	for _, e := range entries {
		if s.index.State(e).Reason.Final() {
			break
		}
		if proof, err := fraud.FromHeader(s.index, e); err != nil {
			return err
		} else if proof != nil {
			return s.Prove(e, proof)
		}
	}
	return nil
}

// Fetch returns a block's entry, and first gets the headers up to it from a peer
// if it is unknown. Whoever speaks of a block must have its header.
func (s *Syncer) Fetch(ctx context.Context, from peer.ID, hash chainhash.Hash) (*chain.Entry, error) {
	if e := s.index.Lookup(hash); e != nil {
		return e, nil
	}
	// Word of a block can overtake its header, which gossip brings to a full node unasked.
	if s.role == config.Full && s.Role(from) == config.Full && s.Pushes(from) {
		if changed := s.index.Changed.Next(); s.index.Lookup(hash) == nil {
			notify.Wait(ctx, changed, s.index.Network().SampleWindow/20)
		}
	}
	p := s.session(from)
	if p == nil {
		return nil, errNoPeer
	}
	err := p.headerTurn.Do(ctx, func() error { return s.fetchChain(ctx, from, hash) })
	// Another peer may have brought the header meanwhile, leaving this one nothing to send.
	if e := s.index.Lookup(hash); e != nil && !p2p.Misbehaved(err) {
		return e, nil
	}
	return nil, cmp.Or(err, chain.ErrForgotten)
}

// fetchChain gets the first piece as that of a new block, which each peer announces and one is asked for.
// The rest is catching up, in which all peers take turns, since their chains are mostly one.
func (s *Syncer) fetchChain(ctx context.Context, from peer.ID, target chainhash.Hash) error {
	var last *chain.Entry
	defer func() { s.passOn(last) }()
	step := func(ctx context.Context, room int) (bool, error) {
		if s.has(target) {
			return true, nil
		}
		next, err := s.fetchBatch(ctx, from, target, last, room)
		if next == nil || last != nil && next.Height <= last.Height {
			return false, cmp.Or(err, errUnknownBlock)
		}
		last = next
		s.setHorizon(from, target, last)
		return s.has(target), err
	}
	first := transfer.Errand{Class: s.Urgency(from, transfer.NewBlocks), Source: from, Key: "header " + string(target[:]), AtOnce: s.host.Dialled(from)}
	err := s.Transfers.Run(ctx, first, func(ctx context.Context, room int) (bool, error) {
		_, err := step(ctx, room)
		return true, err
	})
	if err == nil && !s.has(target) {
		rest := transfer.Errand{Class: transfer.Rest, Source: from, Key: "headers"}
		if !s.host.Speaks(from, HeaderPieces) {
			rest.Size = p2p.Headers.MaxReply
		}
		err = s.Transfers.Run(ctx, rest, step)
	}
	if errors.Is(err, errTooFar) {
		err = cmp.Or(s.weighHorizon(ctx, from, target), err)
	}
	return err
}

// passOn gossips the end of the headers that a peer has sent, whether or not they led to
// the target. Were it kept quiet, a header shown to one node would mark its requests.
func (s *Syncer) passOn(last *chain.Entry) {
	if last != nil && s.heeds(last.Work) {
		if data, err := s.index.HeaderBytes(last); err == nil {
			s.host.Publish(p2p.HeaderTopic, data)
		}
	}
}

// fetchBatch asks for the next headers on the way to target, and returns the last
// that it could add.
func (s *Syncer) fetchBatch(ctx context.Context, from peer.ID, target chainhash.Hash, last *chain.Entry, room int) (*chain.Entry, error) {
	locator, more := s.index.BestHeader().Locator(), s.index.Tip().Locator()
	for _, leaf := range s.index.RecentLeaves() {
		if s.heeds(leaf.Work) {
			more = append(more, leaf.Hash)
		}
	}
	locator = append(locator, slices.DeleteFunc(more, func(hash chainhash.Hash) bool { return slices.Contains(locator, hash) })...)
	if horizon := s.horizon(from); horizon != nil {
		locator = append(locator, horizon.Hash)
	}
	if last != nil {
		locator = append(locator, last.Hash)
	}
	headers, payloads, err := s.askWholeHeaders(ctx, from, headerRequest{room, s.Inline, s.InlineDepth, target, locator})
	if len(headers) == 0 {
		return nil, err
	}
	last, err = s.addHeaders(from, target, headers)
	if last == nil || !s.heeds(last.Work) {
		return last, err
	}
	// Only the headers up to the last have passed the rules that tie their roots to their hashes.
	for i, payload := range payloads {
		e := s.index.Lookup(headers[i].Hash())
		if e == nil || !last.Contains(e) {
			break
		} else if len(payload) > 0 {
			s.OnPayload(e, payload)
		}
	}
	return last, err
}

func (s *Syncer) serveHeaders(_ context.Context, from peer.ID, request []byte) ([]byte, error) {
	_, path, err := s.headersFor(from, codec.NewReader("headers request", request), maxHeaders)
	if err != nil {
		return nil, err
	}
	var headers [][]byte
	room := p2p.Headers.MaxReply - 4*maxHeaders
	for _, e := range path {
		data, err := s.index.HeaderBytes(e)
		if err != nil && len(headers) == 0 {
			return nil, err
		}
		if room -= len(data); data == nil || room < 0 {
			break
		}
		headers = append(headers, data)
	}
	return codec.AppendStrings(nil, headers), nil
}

// headersFor reads a target and a locator, and returns the next blocks on the way.
func (s *Syncer) headersFor(from peer.ID, r *codec.Reader, limit int) (target *chain.Entry, path []*chain.Entry, err error) {
	target, locator := s.index.Lookup(r.Hash()), codec.Hashes[chainhash.Hash](r, maxLocator)
	if err := r.Finish(); err != nil {
		return nil, nil, err
	}
	if target == nil {
		return nil, nil, errUnknownBlock
	}
	var shared int32
	for _, hash := range locator {
		if e := s.index.Lookup(hash); e != nil && target.Contains(e) {
			shared = max(shared, e.Height)
		}
	}
	// A locator is sparse, so it can ask for pruned headers that its sender has.
	if next := target.Ancestor(shared + 1); next != nil && s.role == config.Light {
		if _, err := s.index.HeaderBytes(next); err != nil {
			for _, tip := range append(s.ClaimedTips(from), s.reportedTip(from)...) {
				shared = max(shared, target.Fork(tip).Height)
			}
		}
	}
	return target, target.Path(shared+1, limit), nil
}
