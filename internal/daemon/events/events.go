// Package events turns a node's state into a stream of changes, for /events and for programs
// that embed a node.
//
// Each subscriber compares the node with what it has last been told. So a slow one holds
// nothing up and fills no queue: it misses only states that have not lasted.
package events

import (
	"context"
	"iter"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/daemon/api"
)

// The kinds of event.
const (
	Verdict  = "verdict"
	Tip      = "tip"
	Rollback = "rollback"
	Dispute  = "dispute"
	Settled  = "settled"
	Final    = "final"
)

const (
	// Time alone pends a block, opens a dispute and makes a block final.
	lookPause = 500 * time.Millisecond

	// leastPause bounds what a flood of headers can make a subscriber cost.
	leastPause = 20 * time.Millisecond

	// Of the blocks that are not accepted, the first few of so many chains are watched.
	watchedChains = 32
	watchedBlocks = 16
)

// An Event is one change.
type Event struct {
	Kind   string         `json:"kind"`
	Block  chainhash.Hash `json:"hash"`
	Height int32          `json:"height"`
	Status chain.Status   `json:"status,omitempty"` // of a verdict
	Reason string         `json:"reason,omitempty"` // of a rejection or a rollback
	Peer   string         `json:"peer,omitempty"`   // in a dispute
}

func about(kind string, e *chain.Entry) Event {
	return Event{Kind: kind, Block: e.Hash, Height: e.Height}
}

// A subscriber is what one reader has been told.
type subscriber struct {
	*api.API
	tip, final *chain.Entry
	unaccepted map[*chain.Entry]chain.Status
	disputes   map[peer.ID]*chain.Entry
}

// Stream yields the tip and whatever is unsettled, and then each change, until ctx ends.
func Stream(ctx context.Context, node *api.API) iter.Seq[Event] {
	return func(reader func(Event) bool) {
		yield := func(e Event) bool { return ctx.Err() == nil && reader(e) }
		s := &subscriber{API: node, tip: node.Index.Tip()}
		if !yield(about(Tip, s.tip)) {
			return
		}
		for {
			changed := node.Index.Changed.Next()
			if !s.tellChain(yield) || node.Light != nil && !s.tellWitnesses(yield) {
				return
			}
			if !notify.Wait(ctx, nil, leastPause) || !notify.Wait(ctx, changed, lookPause) {
				return
			}
		}
	}
}

func (s *subscriber) tellChain(yield func(Event) bool) bool {
	before, tip := s.tip, s.Index.Tip()
	shared := before.Fork(tip)
	s.tip = tip
	if shared != before {
		rollback := about(Rollback, shared)
		switch state := s.Index.State(before); {
		case state.Fault != nil:
			rollback.Reason = state.Reason.String()
		case state.Accepted:
			rollback.Reason = "reorganisation"
		default:
			rollback.Reason = "unavailable"
		}
		if !yield(rollback) {
			return false
		}
	}
	for _, e := range tip.Path(shared.Height+1, math.MaxInt32) {
		if delete(s.unaccepted, e); !yield(s.verdict(e, chain.Available)) {
			return false
		}
	}
	told := s.unaccepted
	s.unaccepted = make(map[*chain.Entry]chain.Status)
	for _, e := range s.watched(before, told) {
		status := s.Role.Status(e)
		if status == chain.Available && s.Index.Tip().Contains(e) {
			continue // the next look tells of it, with the tip
		} else if status != chain.Available {
			s.unaccepted[e] = status
		}
		if status != told[e] && !yield(s.verdict(e, status)) {
			return false
		}
	}
	return tip == before || yield(about(Tip, tip))
}

// watched lists the blocks off the accepted chain whose verdicts may be news, the lowest first.
func (s *subscriber) watched(oldTip *chain.Entry, told map[*chain.Entry]chain.Status) []*chain.Entry {
	blocks := make(map[*chain.Entry]bool)
	contenders := s.Index.Contenders()
	for _, end := range slices.Concat(contenders[:min(len(contenders), watchedChains)], s.Index.RecentLeaves(), []*chain.Entry{oldTip}) {
		for _, e := range end.Path(end.Height-int32(s.Index.Verdicts.Lead(end))+1, watchedBlocks) {
			blocks[e] = true
		}
	}
	// One that has dropped out of those lists is owed its verdict.
	for e, status := range told {
		if status != chain.Rejected && s.Index.Lookup(e.Hash) == e && (s.Index.State(e).Accepted || s.Index.State(e).Fault != nil) {
			blocks[e] = true
		}
	}
	return slices.SortedFunc(maps.Keys(blocks), func(a, b *chain.Entry) int { return int(a.Height - b.Height) })
}

func (s *subscriber) verdict(e *chain.Entry, status chain.Status) Event {
	event := about(Verdict, e)
	if event.Status = status; status == chain.Rejected {
		event.Reason = s.Index.State(e).Reason.String()
	}
	return event
}

func (s *subscriber) tellWitnesses(yield func(Event) bool) bool {
	told, tell := s.disputes, func(kind string, id peer.ID, e *chain.Entry) bool {
		event := about(kind, e)
		event.Peer = id.String()
		return yield(event)
	}
	s.disputes = make(map[peer.ID]*chain.Entry)
	for _, w := range s.Light.Witnesses() {
		if w.Disputed != nil {
			s.disputes[w.ID] = w.Disputed
		}
	}
	for id, e := range told {
		if s.disputes[id] != e && !tell(Settled, id, e) {
			return false
		}
	}
	for id, e := range s.disputes {
		if told[id] != e && !tell(Dispute, id, e) {
			return false
		}
	}
	before := s.final
	s.final = s.Light.LastFinal()
	return s.final == before || s.final.Parent == nil || yield(about(Final, s.final))
}
