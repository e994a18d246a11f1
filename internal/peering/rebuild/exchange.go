package rebuild

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/p2p"
)

// MaxSymbols is the most symbols in one request.
const MaxSymbols = 8192

// Fitting returns how many symbols of a layer one reply has room for.
func Fitting(layer cmt.Layer) int { return min(MaxSymbols, (2<<20)/layer.SymbolSize) }

// Piece returns how many symbols of a layer to ask for, given room for some bytes. It is a small part
// of the layer, since peeling soon supplies the rest.
func Piece(layer cmt.Layer, room int) int {
	return min(Fitting(layer), room/layer.SymbolSize, max(layer.N/16, 160))
}

// ErrLacking reports a source that has not sent the symbols that it was asked for.
var ErrLacking = errors.New("the server lacks symbols, or withholds them")

// A Source answers requests of the symbols protocol.
type Source func(ctx context.Context, request []byte) ([]byte, error)

// Peer returns the source that a connected peer is.
func Peer(host *p2p.Host, id peer.ID) Source {
	return func(ctx context.Context, request []byte) ([]byte, error) {
		return host.Request(ctx, id, p2p.Symbols, request)
	}
}

// Ask returns what the source says some symbols are, unverified. The indices ascend.
func (s Source) Ask(ctx context.Context, e *chain.Entry, layer int, indices []int) ([][]byte, error) {
	reply, err := s(ctx, codec.AppendSet(codec.AppendInt(e.Hash[:], layer), indices))
	if err != nil {
		return nil, err
	}
	r := codec.NewReader("symbols", reply)
	symbols := r.Strings(len(indices), len(reply))
	return symbols, r.Finish()
}

// Range returns what the source says some consecutive base symbols are, joined and unverified.
func (s Source) Range(ctx context.Context, e *chain.Entry, first, count int) ([]byte, error) {
	indices := make([]int, count)
	for i := range indices {
		indices[i] = first + i
	}
	symbols, err := s.Ask(ctx, e, 0, indices)
	size := e.Layers()[0].SymbolSize
	if err == nil && (len(symbols) != count || slices.ContainsFunc(symbols, func(symbol []byte) bool { return len(symbol) != size })) {
		err = ErrLacking
	}
	return slices.Concat(symbols...), err
}

// Pick returns at most count of the indices, chosen at random, in ascending order.
func Pick(indices []int, count int) []int {
	indices = slices.Clone(indices)
	count = min(count, len(indices))
	for i := range count {
		j := i + rand.IntN(len(indices)-i)
		indices[i], indices[j] = indices[j], indices[i]
	}
	slices.Sort(indices[:count])
	return indices[:count]
}

// Data returns what a tree's base layer encodes: the payload, and after it any padding up
// to the last byte that is not zero. Such padding is a fault, which whoever gets the data
// must be able to prove.
func Data(tree *cmt.Tree) []byte {
	base := tree.Commitment().Layers()[0]
	return bytes.Clone(trim(tree.Layer(0)[:base.K*base.SymbolSize], len(tree.Data())))
}

func trim(padded []byte, size int) []byte {
	return padded[:max(size, len(bytes.TrimRight(padded, "\x00")))]
}

// ErrMismatch reports data that do not encode to a block's roots.
var ErrMismatch = errors.New("the data do not encode to the block's roots")

// Encode returns a block's tree, given its Data.
func Encode(index *chain.Index, e *chain.Entry, data []byte) (*cmt.Tree, error) {
	c, err := index.Commitment(e)
	if err != nil {
		return nil, err
	}
	if base := c.Layers()[0]; len(data) < e.PayloadSize || len(data) > base.K*base.SymbolSize {
		return nil, ErrMismatch
	}
	// Zeros at the end change no root, but would make a valid payload look too long.
	tree, err := cmt.Build(index.Params(e.Generations), trim(data, e.PayloadSize))
	if err == nil && !slices.Equal(tree.Commitment().Roots(), c.Roots()) {
		return nil, ErrMismatch
	}
	return tree, err
}
