package fullnode

import (
	"context"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/p2p"
)

const (
	maxBlocks = 128 // in one request

	// encodedBytes bounds the trees that one request for samples can make the node encode, beyond its first.
	encodedBytes = 64 << 20
)

// A Source supplies what a node serves. Whatever it does not have is nil.
type Source interface {
	// Body returns a block's transactions after the coinbase, encoded.
	Body(e *chain.Entry) []byte
	Sample(ctx context.Context, e *chain.Entry, q cmt.Query) cmt.Sample
	Symbols(ctx context.Context, e *chain.Entry, layer int, indices []int) [][]byte
}

type honestSource struct{ *Node }

func (s honestSource) Body(e *chain.Entry) []byte {
	body, _ := s.Ledger.Body(e)
	return body
}

func (s honestSource) Sample(ctx context.Context, e *chain.Entry, q cmt.Query) cmt.Sample {
	tree, err := s.trees.get(ctx, e)
	if err != nil {
		return nil
	}
	sample, _ := tree.Sample(q)
	return sample
}

func (s honestSource) Symbols(ctx context.Context, e *chain.Entry, layer int, indices []int) [][]byte {
	tree, err := s.trees.get(ctx, e)
	if err != nil {
		return s.partials.symbols(e, layer, indices)
	}
	symbols := make([][]byte, len(indices))
	for i, index := range indices {
		symbols[i] = tree.Symbol(layer, index)
	}
	return symbols
}

// serveBlocks answers with as many of the blocks as fit, up to the first it lacks.
func (n *Node) serveBlocks(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("block request", request)
	hashes := codec.Hashes[chainhash.Hash](r, maxBlocks)
	if err := r.Finish(); err != nil {
		return nil, err
	}
	var bodies [][]byte
	room := p2p.Blocks.MaxReply - 5*maxBlocks
	for _, hash := range hashes {
		e := n.Index.Lookup(hash)
		if e == nil {
			break
		}
		body := n.Source.Body(e)
		if room -= len(body); body == nil || room < 0 {
			break
		}
		bodies = append(bodies, body)
	}
	return codec.AppendStrings(nil, bodies), nil
}

// serveBody answers a block's hash with its transactions after the coinbase.
func (n *Node) serveBody(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("block request", request)
	e := n.Index.Lookup(r.Hash())
	if err := r.Finish(); err != nil {
		return nil, err
	}
	if e != nil {
		if body := n.Source.Body(e); body != nil {
			return body, nil
		}
	}
	return nil, ledger.ErrNotStored
}

func (n *Node) serveSamples(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	requests, err := samplemsg.ParseRequests(request)
	if err != nil {
		return nil, err
	}
	samples := make([]cmt.Sample, len(requests))
	encoded := 0
	for i, q := range requests {
		e := n.Index.Lookup(q.Block)
		if e == nil {
			continue
		}
		if n.Index.State(e).Available && n.trees.cached(e) == nil {
			if encoded >= encodedBytes {
				continue // the asker tries again
			}
			encoded += e.TreeSize()
		}
		if samples[i] = n.Source.Sample(ctx, e, q.Query); samples[i] != nil {
			n.Served.Add(1)
		}
	}
	return samplemsg.EncodeReply(samples), nil
}

func (n *Node) serveSymbols(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("symbol request", request)
	e, layer, indices := n.Index.Lookup(r.Hash()), r.Index(), r.Set(rebuild.MaxSymbols)
	if err := r.Finish(); err != nil {
		return nil, err
	}
	var symbols [][]byte
	if e != nil {
		if layer == 0 { // only the base has large symbols
			indices = indices[:min(len(indices), rebuild.Fitting(e.Layers()[0]))]
		}
		symbols = n.Source.Symbols(ctx, e, layer, indices)
	}
	return codec.AppendStrings(nil, symbols), nil
}

// payload returns a valid block's payload, if the source gives all of it.
func (n *Node) payload(ctx context.Context, e *chain.Entry) []byte {
	if !n.Index.State(e).Accepted {
		return nil
	}
	size := e.Layers()[0].SymbolSize
	indices := make([]int, (e.PayloadSize+size-1)/size)
	for i := range indices {
		indices[i] = i
	}
	data := slices.Concat(n.Source.Symbols(ctx, e, 0, indices)...)
	if len(data) != len(indices)*size {
		return nil
	}
	return data[:e.PayloadSize]
}
