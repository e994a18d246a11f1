package fetched

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/history/messages"
	"github.com/spar-node/spar/p2p"
)

// leastRate is the bytes a second at which filters must arrive.
const leastRate = 128 << 10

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
	ids, failure := s.peers(p2p.Filters), errNoFilters
	s.mu.Lock()
	first := max(0, slices.Index(ids, s.supplier))
	s.mu.Unlock()
	for turn := range ids {
		at, start := (first+turn)%len(ids), time.Now()
		if filters, failure = s.askFilters(ctx, ids[at], blocks); failure != nil {
			continue
		}
		// One that is slow, or sends a few at a time, is asked again only after all the others.
		size := len(slices.Concat(filters...))
		if len(filters) < len(blocks) && size < p2p.Filters.MaxReply/2 || time.Since(start) > s.delay/5+transferTime(size)/8 {
			at = (at + 1) % len(ids)
		}
		s.update(func() { s.supplier = ids[at] })
		return filters, s.kept.put(blocks[0].Height, filters)
	}
	return nil, failure
}

func transferTime(bytes int) time.Duration { return time.Duration(bytes) * time.Second / leastRate }

// askFilters returns the first few that fit the links. One that does not fit is no proof of a lie:
// the links may be what is false, which the auditor finds out.
func (s *Source) askFilters(ctx context.Context, id peer.ID, blocks []*chain.Entry) (filters []filter.Filter, err error) {
	request := messages.Range{Last: blocks[len(blocks)-1].Hash, Count: len(blocks)}.Bytes()
	limit := s.delay + transferTime(min(p2p.Filters.MaxReply, len(blocks)*filter.MaxSize))
	if err := s.ask(ctx, id, p2p.Filters, request, limit, func(reply []byte) (err error) {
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
