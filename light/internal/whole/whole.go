// Package whole gets a block's whole payload for a light node, from servers of which any but
// one may lie, stall or refuse.
package whole

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/peering/transfer"
)

// ErrWithheld reports a fetch that no server has kept going.
var ErrWithheld = errors.New("no server sends the block")

// A Source is a server that can be asked for symbols.
type Source struct {
	ID   peer.ID
	Rank fair.Rank
	rebuild.Source
}

// A Result is a block's data, which encode to its roots, or else a proof that none do.
type Result struct {
	Data     []byte
	From     peer.ID
	Miscoded *chain.Proof
}

// A Fetch is one attempt at one block. What it gets is kept for the next.
type Fetch struct {
	Engine *transfer.Engine
	Index  *chain.Index
	Entry  *chain.Entry

	// Class and Patience are those of a transfer.Task.
	Class    transfer.Class
	Patience time.Duration

	// Anonymous keeps what it gets apart from the fetches by name, whose offsets would give it away.
	Anonymous bool

	// Sources lists those who claim the block now, the most promising first.
	Sources func() []Source

	// Roots are those of a block whose header is pruned, or nil. The index then keeps nothing of
	// the fetch, which finds no proof.
	Roots []cmt.Hash
}

type attempt struct {
	Fetch
	decoder func() (*rebuild.Partial, error)

	mu      sync.Mutex
	differs map[peer.ID]bool // it has sent a whole payload that is not the block's
	result  Result
}

// Run asks for the payload in ranges, and checks it by encoding it. An opening would let each range be
// checked alone, but adds three quarters to symbols of 256 bytes.
func (f Fetch) Run(ctx context.Context) (Result, error) {
	a := &attempt{Fetch: f, differs: map[peer.ID]bool{}}
	a.decoder = sync.OnceValues(func() (*rebuild.Partial, error) { return rebuild.NewPartial(f.Index, f.Entry) })
	err := f.Engine.Fetch(ctx, transfer.Task{Class: f.Class, Patience: f.Patience, Sources: func() (sources []transfer.Source) {
		for _, s := range f.Sources() {
			sources = append(sources, transfer.Source{ID: s.ID, Rank: s.Rank, Step: func(ctx context.Context, room int) (bool, error) { return a.step(ctx, s, room) }})
		}
		return sources
	}})
	if err != nil {
		return Result{}, fmt.Errorf("%w: %s", ErrWithheld, err.Error())
	}
	return a.result, nil
}

func (a *attempt) finish(result Result) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.result = result
}

func (a *attempt) step(ctx context.Context, s Source, room int) (bool, error) {
	a.mu.Lock()
	differs := a.differs[s.ID]
	a.mu.Unlock()
	if differs {
		return a.decode(ctx, s, room)
	}
	// Even of an empty payload it asks for one symbol: what a dispute tests is whether the block is served.
	size := a.Entry.Layers()[0].SymbolSize
	thing := transfer.Thing{Key: fmt.Sprint("payload ", a.Entry.Hash, a.Anonymous), Limit: max(1, (a.Entry.PayloadSize+size-1)/size) * size}
	thing.Check = func(_ context.Context, data []byte) error { return a.check(s.ID, data) }
	done, err := a.Engine.Copies.Step(thing, s.ID, func(ctx context.Context, offset, length int) ([]byte, error) {
		return s.Range(ctx, a.Entry, offset/size, length/size)
	})(ctx, room-room%size)
	// A payload that does not match is a lie, or else the block is miscoded.
	if errors.Is(err, transfer.ErrFalse) {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.differs[s.ID] = true
		return false, nil
	}
	return done, err
}

func (a *attempt) check(from peer.ID, data []byte) error {
	tree, err := a.encode(data)
	if errors.Is(err, rebuild.ErrMismatch) {
		return transfer.ErrFalse
	} else if err == nil {
		a.finish(Result{Data: rebuild.Data(tree), From: from})
	}
	return err
}

func (f Fetch) encode(data []byte) (*cmt.Tree, error) {
	if f.Roots == nil {
		return rebuild.Encode(f.Index, f.Entry, data)
	}
	tree, err := cmt.Build(f.Index.Params(f.Entry.Generations), data[:f.Entry.PayloadSize])
	if err == nil && !slices.Equal(tree.Commitment().Roots(), f.Roots) {
		return nil, rebuild.ErrMismatch
	}
	return tree, err
}

// decode rebuilds the tree from the top, as a full node does. It asks for a part of what is
// missing at a time, since peeling supplies the rest.
func (a *attempt) decode(ctx context.Context, s Source, room int) (bool, error) {
	if a.Roots != nil {
		return false, rebuild.ErrMismatch
	}
	p, err := a.decoder()
	if err != nil {
		return false, err
	}
	outcome, err := p.Decode()
	switch {
	case err != nil:
		return false, err
	case outcome.Miscoded != nil:
		a.finish(Result{Miscoded: outcome.Miscoded})
		return true, nil
	case outcome.Tree != nil:
		a.finish(Result{Data: rebuild.Data(outcome.Tree)})
		return true, nil
	}
	layer := outcome.Stuck.Layer
	indices := rebuild.Pick(outcome.Stuck.Missing, rebuild.Piece(p.Commitment.Layers()[layer], room))
	symbols, err := s.Ask(ctx, a.Entry, layer, indices)
	p.AddSymbols(layer, indices, symbols)
	// Junk with a true symbol here and there is no progress, or it could keep a fetch going for hours.
	if had := slices.DeleteFunc(p.Symbols(layer, indices), func(symbol []byte) bool { return symbol == nil }); err == nil && 2*len(had) < len(indices) {
		err = rebuild.ErrLacking
	}
	return false, err
}
