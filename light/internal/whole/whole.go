// Package whole gets a block's whole payload for a light node, from servers of which any but
// one may lie, stall or refuse.
package whole

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/peering/rebuild"
)

const (
	// chunk is the bytes of symbols in one request.
	chunk = 1 << 20

	// A source is asked at most maxTries times in one fetch, and at most maxSources are,
	// which bounds what liars can make a fetch cost.
	maxTries   = 4
	maxSources = 16
)

// ErrWithheld reports a fetch that has run out of time.
var ErrWithheld = errors.New("no server sent the block in time")

// A Source is a server that can be asked for symbols.
type Source struct {
	ID peer.ID
	rebuild.Source
}

// A Result is a block's data, which encode to its roots, or else a proof that none do.
type Result struct {
	Data     []byte
	From     peer.ID
	Miscoded *chain.Proof
}

// A Fetch is one attempt at one block.
type Fetch struct {
	Index *chain.Index
	Entry *chain.Entry
	Limit time.Duration

	// Sources lists those who claim the block now, the most promising first.
	Sources func() []Source

	// Roots are those of a block whose header is pruned, or nil. The index then keeps nothing of
	// the fetch, which finds no proof.
	Roots []cmt.Hash
}

type try struct {
	Source
	count   int
	running bool
	next    time.Time
	differs bool // it sent a whole payload that is not the block's
}

type outcome struct {
	*try // nil for decoding
	Result
	err error
}

// Run asks one source after another, without waiting for a slow one. Each that is listed
// from the start has its turn within half of the limit.
func (f Fetch) Run(ctx context.Context) (Result, error) {
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx, cancel := context.WithTimeout(ctx, f.Limit)
	defer cancel()
	outcomes := make(chan outcome, maxSources+1)
	tries := make(map[peer.ID]*try)
	start, running, decoding := time.Now(), 0, false
	for {
		sources := f.Sources()
		if t := f.pick(tries, sources); t != nil {
			t.count, t.running, running = t.count+1, true, running+1
			wg.Go(func() {
				data, err := f.download(ctx, t.Source)
				outcomes <- outcome{t, Result{Data: data, From: t.ID}, err}
			})
		}
		// A payload that does not match is a lie, or else the block is miscoded.
		if differing := differing(tries); len(differing) > 0 && f.Roots == nil && !decoding && (running == 0 || time.Since(start) > f.Limit/2) {
			decoding = true
			wg.Go(func() {
				result, err := f.decode(ctx, differing)
				outcomes <- outcome{nil, result, err}
			})
		}
		select {
		case <-ctx.Done():
			return Result{}, ErrWithheld
		case <-time.After(f.Limit / time.Duration(2*min(max(len(sources), 2), maxSources))):
		case o := <-outcomes:
			if o.err == nil {
				return o.Result, nil
			}
			if t := o.try; t != nil {
				t.running, running = false, running-1
				t.differs, t.next = errors.Is(o.err, rebuild.ErrMismatch), time.Now().Add(f.Limit/(maxTries+1))
			}
		}
	}
}

// pick returns the first source that has not been tried, or else one that is due again.
func (Fetch) pick(tries map[peer.ID]*try, sources []Source) *try {
	for _, s := range sources {
		if tries[s.ID] == nil && len(tries) < maxSources {
			tries[s.ID] = &try{Source: s}
			return tries[s.ID]
		}
	}
	for _, s := range sources {
		if t := tries[s.ID]; t != nil && !t.running && !t.differs && t.count < maxTries && !time.Now().Before(t.next) {
			t.Source = s
			return t
		}
	}
	return nil
}

func differing(tries map[peer.ID]*try) (sources []Source) {
	for _, t := range tries {
		if t.differs {
			sources = append(sources, t.Source)
		}
	}
	return sources
}

// download asks for the symbols that hold the payload, and encodes them. Even of an empty
// payload it asks for one: what a dispute tests is whether the block is served.
func (f Fetch) download(ctx context.Context, s Source) ([]byte, error) {
	size := f.Entry.Layers()[0].SymbolSize
	indices := make([]int, max(1, (f.Entry.PayloadSize+size-1)/size))
	for i := range indices {
		indices[i] = i
	}
	var data []byte
	for part := range slices.Chunk(indices, chunk/size) {
		symbols, err := s.Ask(ctx, f.Entry, 0, part)
		if err != nil {
			return nil, err
		}
		if len(symbols) != len(part) || slices.ContainsFunc(symbols, func(symbol []byte) bool { return len(symbol) != size }) {
			return nil, ErrWithheld
		}
		for _, symbol := range symbols {
			data = append(data, symbol...)
		}
	}
	tree, err := f.encode(data)
	if err != nil {
		return nil, err
	}
	return rebuild.Data(tree), nil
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
func (f Fetch) decode(ctx context.Context, sources []Source) (Result, error) {
	p, err := rebuild.NewPartial(f.Index, f.Entry)
	if err != nil {
		return Result{}, err
	}
	for {
		outcome, err := p.Decode()
		switch {
		case err != nil || outcome.Miscoded != nil:
			return Result{Miscoded: outcome.Miscoded}, err
		case outcome.Tree != nil:
			return Result{Data: rebuild.Data(outcome.Tree)}, nil
		case len(sources) == 0:
			return Result{}, ErrWithheld
		}
		layer := outcome.Stuck.Layer
		shape := p.Commitment.Layers()[layer]
		indices := rebuild.Pick(outcome.Stuck.Missing, min(chunk/shape.SymbolSize, shape.N/4))
		symbols, _ := sources[0].Ask(ctx, f.Entry, layer, indices) // a failure adds nothing
		if added, _ := p.AddSymbols(layer, indices, symbols); len(added) == 0 {
			sources = sources[1:]
		}
	}
}
