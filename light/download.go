package light

import (
	"context"
	"errors"
	"math"
	"slices"

	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/storage/pool"
)

// A payload that is cheaper than its samples is downloaded, which is certain where sampling is
// 99%. It mostly comes with its header. If it is refused, the block is sampled after all: on a
// schedule that does not depend on the refusal, which an attacker could time.
const (
	// downloadWindows is how many sampling windows a download has before the samples start.
	downloadWindows = 2

	maxDownloads = 8
)

func (s *sampler) downloads(e *chain.Entry) bool {
	return e.PayloadSize > 0 && e.PayloadSize < s.DownloadBelow
}

// download runs beside the loop.
func (s *sampler) download(ctx context.Context, j *job) {
	if s.downloading.Enter(ctx) != nil {
		return
	}
	defer s.downloading.Leave()
	if s.Index.State(j.entry).Available {
		return
	}
	if data, bytes := s.network.download(ctx, j.entry, downloadWindows*s.window); data != nil {
		s.take(j.entry, data, bytes)
	}
}

func (s *sampler) onPayload(e *chain.Entry, data []byte) { s.take(e, data, len(data)) }

// take accepts a block whose data encode to its roots. The node keeps them until its full
// peers have the block, since nobody may ever send them again. It is safe for concurrent use.
func (s *sampler) take(e *chain.Entry, data []byte, wireBytes int) {
	if s.Index.State(e).Available {
		return
	}
	var err error
	if s.network.away() || !s.network.undisputed()(e) {
		err = keepWhole(s.kept, e, data)
	}
	if err == nil {
		err = s.accept(e, Receipt{WireBytes: wireBytes, Method: ByDownload})
	}
	if err != nil && !errors.Is(err, chain.ErrForgotten) {
		s.Log.Error("cannot accept a downloaded block", zap.Stringer("block", e.Hash), zap.Error(err))
	}
}

func keepWhole(kept *pool.Pool, e *chain.Entry, data []byte) error {
	symbols := slices.Collect(slices.Chunk(data, e.Layers()[0].SymbolSize))
	// Numbered beyond the layers, they are news even where samples have brought the same symbols.
	indices := make([]int, len(symbols))
	for i := range indices {
		indices[i] = i
	}
	return kept.AddSymbols(e, len(e.Layers()), indices, symbols)
}

// keptWhole returns what keepWhole has stored of a block, or nil.
func keptWhole(kept *pool.Pool, e *chain.Entry) []byte {
	pieces, _, _ := kept.Read(e, 0, math.MaxInt32) // a store that fails stops the node
	for _, piece := range pieces {
		if piece.Sample == nil {
			return slices.Concat(piece.Symbols...)
		}
	}
	return nil
}
