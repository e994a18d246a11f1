package fetched

import (
	"context"
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/history/messages"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

var errOtherChain = errors.New("the chain has changed")

// Filters implements history.Source. The links fix every filter, so any peer's will do.
func (s *Source) Filters(ctx context.Context, blocks []*chain.Entry) ([]filter.Filter, error) {
	blocks = blocks[:min(len(blocks), messages.MaxBlocks)]
	if _, known := s.links.of(blocks[len(blocks)-1]); !known {
		return nil, errOtherChain
	}
	var filters []filter.Filter
	for size := 0; len(filters) < len(blocks) && size < p2p.Filters.MaxReply; {
		e := blocks[len(filters)]
		f, err := s.kept.get(e.Height)
		if err != nil {
			return nil, err
		}
		if !s.links.fit(e, f) {
			break
		}
		filters, size = append(filters, f), size+len(f)
	}
	if len(filters) > 0 {
		return filters, nil
	}
	return s.fetchFilters(ctx, blocks)
}

// fetchFilters gets one piece.
func (s *Source) fetchFilters(ctx context.Context, blocks []*chain.Entry) (filters []filter.Filter, err error) {
	ids := s.peers(p2p.Filters)
	if len(ids) == 0 {
		return nil, errNoFilters
	}
	s.mu.Lock()
	first := max(0, slices.Index(ids, s.supplier))
	s.mu.Unlock()
	ids = slices.Concat(ids[first:], ids[:first])
	var sources []transfer.Source
	for i, id := range ids {
		sources = append(sources, transfer.Source{ID: id, Rank: fair.Discovered, Step: func(ctx context.Context, room int) (bool, error) {
			asked := fitting(blocks, room)
			sent, err := s.askFilters(ctx, id, asked)
			if err != nil {
				return false, err
			}
			s.update(func() {
				// One that sends a few at a time is asked again only after all the others.
				if filters, s.supplier = sent, id; len(sent) < len(asked) {
					s.supplier = ids[(i+1)%len(ids)]
				}
			})
			return true, nil
		}})
	}
	task := transfer.Task{Class: transfer.Rest, GiveUp: s.delay, Sources: func() []transfer.Source { return sources }}
	if err := s.cfg.Sync.Transfers.Fetch(ctx, task); err != nil {
		return nil, err
	}
	return filters, s.kept.put(blocks[0].Height, filters)
}

// fitting returns the first blocks whose filters are likely to have room.
func fitting(blocks []*chain.Entry, room int) []*chain.Entry {
	const perTx = 8 // bytes, for three scripts
	for i, e := range blocks {
		if room -= perTx * e.TxCount; room <= 0 {
			return blocks[:i+1]
		}
	}
	return blocks
}

// askFilters returns the first few that fit the links. One that does not fit is no proof of a lie:
// the links may be what is false, which the auditor finds out.
func (s *Source) askFilters(ctx context.Context, id peer.ID, blocks []*chain.Entry) (filters []filter.Filter, err error) {
	request := messages.Range{Last: blocks[len(blocks)-1].Hash, Count: len(blocks)}.Bytes()
	if err := s.ask(ctx, id, p2p.Filters, request, func(reply []byte) (err error) {
		filters, err = messages.ParseFilters(reply, len(blocks))
		return err
	}); err != nil {
		return nil, err
	}
	for i, f := range filters {
		if fits := s.links.fit(blocks[i], f); !fits && i == 0 {
			return nil, errors.New("no peer sends the one on which they agreed")
		} else if !fits {
			return filters[:i], nil
		}
	}
	return filters, nil
}
