package served

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sort"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/history/messages"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/p2p"
)

const (
	recordVersion = 1

	// builtOnRequest is how many filters a peer's request may wait for. The node's own chain
	// has them already, so this is for a light node on a rival branch, or right at the tip.
	builtOnRequest = 256

	// gathering lets a burst of blocks connect before their filters are built.
	gathering = 500 * time.Millisecond
)

var errBuilding = errors.New("this node is still building its filters")

// A link is what the store holds beside a block's filter. If a block has one, so has its parent.
type link struct {
	filter.Link
	hash filter.Hash
}

func (s *Source) link(e *chain.Entry) (link, error) {
	if e.Parent == nil {
		return link{}, nil
	}
	data, err := s.node.DB.Get(store.FilterLinks, e.Hash[:])
	if err != nil {
		return link{}, err
	}
	r := codec.NewReader("filter link", data)
	r.Version(recordVersion)
	l := link{r.Hash(), r.Hash()}
	if err := r.Finish(); err != nil {
		return link{}, s.node.DB.Damaged(err)
	}
	return l, nil
}

func (s *Source) has(e *chain.Entry) bool {
	_, err := s.link(e)
	return err == nil
}

// Built returns the last block of the chain that ends in e that has its filter.
func (s *Source) Built(e *chain.Entry) *chain.Entry {
	if s.has(e) {
		return e
	} else if s.has(e.Parent) {
		return e.Parent
	}
	return e.Ancestor(int32(sort.Search(int(e.Height), func(below int) bool { return !s.has(e.Ancestor(int32(below) + 1)) })))
}

// build gives a block and its ancestors their filters, unless more than limit lack them.
func (s *Source) build(ctx context.Context, last *chain.Entry, limit int32) error {
	built := s.Built(last)
	if last.Height-built.Height > limit {
		return errBuilding
	}
	for _, e := range last.Path(built.Height+1, math.MaxInt32) {
		if err := s.building.Do(ctx, func() error { return s.buildOne(ctx, e) }); err != nil {
			return fmt.Errorf("the filter of block %v: %w", e.Hash, err)
		}
	}
	return nil
}

func (s *Source) buildOne(ctx context.Context, e *chain.Entry) error {
	if s.has(e) {
		return nil
	}
	parent, err := s.link(e.Parent)
	if err != nil {
		return err
	}
	block, err := s.Block(ctx, e)
	if err != nil {
		return err
	}
	f := block.Filter()
	hash := f.Hash()
	next := parent.Next(hash)
	var batch store.Batch
	batch.Put(store.Filters, e.Hash[:], f)
	batch.Put(store.FilterLinks, e.Hash[:], append(append([]byte{recordVersion}, next[:]...), hash[:]...))
	return s.node.DB.Write(&batch)
}

// follow builds the filters of the node's chain, also of the blocks that an earlier release stored.
func (s *Source) follow(ctx context.Context) {
	for done := s.node.Index.Tip().Ancestor(0); notify.Wait(ctx, nil, gathering); {
		changed, tip := s.node.Index.Changed.Next(), s.node.Index.Tip()
		if tip == done {
			notify.Any(ctx, changed, nil, nil)
		} else if err := s.build(ctx, tip, math.MaxInt32); err == nil {
			done = tip
		} else if ctx.Err() == nil {
			s.node.Log.Error("cannot build a filter", zap.Error(err))
			notify.Wait(ctx, nil, time.Minute)
		}
	}
}

// Filters implements history.Source.
func (s *Source) Filters(ctx context.Context, blocks []*chain.Entry) ([]filter.Filter, error) {
	if err := s.build(ctx, blocks[len(blocks)-1], math.MaxInt32); err != nil {
		return nil, err
	}
	return s.read(ctx, blocks, func(int) error { return nil })
}

// read returns as many filters as fit a reply, and charges for each.
func (s *Source) read(ctx context.Context, blocks []*chain.Entry, charge func(bytes int) error) (filters []filter.Filter, err error) {
	room := p2p.Filters.MaxReply - 4*(len(blocks)+1)
	for _, e := range blocks {
		f, err := s.node.DB.Get(store.Filters, e.Hash[:])
		if room -= len(f); err == nil && room < 0 {
			break
		}
		if err = errors.Join(err, ctx.Err(), charge(len(f))); err != nil {
			return nil, err
		}
		filters = append(filters, f)
	}
	return filters, nil
}

// asked returns the last block of a peer's range, which then has its filter, and the range.
func (s *Source) asked(ctx context.Context, request []byte) (last *chain.Entry, blocks []*chain.Entry, err error) {
	q, err := messages.ParseRange(request)
	if err != nil {
		return nil, nil, err
	}
	if last = s.node.Index.Lookup(q.Last); last == nil || !s.node.Index.State(last).Accepted || q.Count > int(last.Height) {
		return nil, nil, errors.New("this node lacks those blocks")
	}
	return last, last.Path(last.Height-int32(q.Count)+1, q.Count), s.build(ctx, last, builtOnRequest)
}

func (s *Source) serveHashes(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	last, blocks, err := s.asked(ctx, request)
	if err != nil {
		return nil, err
	}
	before, err := s.link(last.Ancestor(last.Height - int32(len(blocks))))
	if err != nil {
		return nil, err
	}
	reply := messages.Hashes{Before: before.Link}
	for _, e := range blocks {
		l, err := s.link(e)
		if err != nil {
			return nil, err
		}
		reply.Hashes = append(reply.Hashes, l.hash)
	}
	return reply.Bytes(), nil
}

func (s *Source) serveFilters(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	_, blocks, err := s.asked(ctx, request)
	if err != nil {
		return nil, err
	}
	filters, err := s.read(ctx, blocks, func(bytes int) error { return fair.Charge(ctx, bytes) })
	return codec.AppendStrings(nil, filters), err
}
