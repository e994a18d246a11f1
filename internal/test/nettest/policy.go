package nettest

import (
	"context"
	"errors"
	"net/netip"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/p2p"
)

// An Ask is a request to a rogue for a sample, a symbol or the whole of a block it holds.
type Ask struct {
	Block        *Block
	Protocol     p2p.Protocol // Samples, Symbols or Blocks
	From         netip.Addr
	Layer, Index int // of a symbol; a sample's Index is in the base layer
}

// A Policy says whether a rogue answers. It may stall until ctx ends, and is called from
// many goroutines. In a virtual net it must not wait while it holds a mutex.
type Policy func(ctx context.Context, ask Ask) bool

// Everything is the Policy of an honest server.
func Everything(context.Context, Ask) bool { return true }

// Nothing is the Policy that refuses all.
func Nothing(context.Context, Ask) bool { return false }

// SamplesOnly is the Policy that answers anyone's samples, and no other request.
func SamplesOnly(_ context.Context, ask Ask) bool { return ask.Protocol == p2p.Samples }

// Only narrows a policy to the requests that come from the machines of some nodes.
func Only(policy Policy, nodes ...*Node) Policy {
	return func(ctx context.Context, ask Ask) bool {
		for _, n := range nodes {
			if n.Machine.IP == ask.From {
				return policy(ctx, ask)
			}
		}
		return false
	}
}

// grant returns the block if the rogue has its data and the policy allows, or else nil.
func (r *Rogue) grant(ctx context.Context, block chainhash.Hash, ask Ask) *Block {
	r.mu.Lock()
	b, policy := r.blocks[block], r.policy
	r.mu.Unlock()
	ask.Block, ask.From = b, source(ctx)
	if b == nil || b.Tree == nil || !policy(ctx, ask) {
		return nil
	}
	return b
}

func (r *Rogue) serveSamples(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	requests, err := samplemsg.ParseRequests(request)
	if err != nil {
		return nil, err
	}
	samples := make([]cmt.Sample, len(requests))
	for i, q := range requests {
		if b := r.grant(ctx, q.Block, Ask{Protocol: p2p.Samples, Index: q.Query.Index}); b != nil {
			if samples[i], err = b.Tree.Sample(q.Query); err != nil {
				return nil, err
			}
		}
	}
	return samplemsg.EncodeReply(samples), nil
}

func (r *Rogue) serveSymbols(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	in := codec.NewReader("symbol request", request)
	block, layer, indices := in.Hash(), in.Index(), in.Set(len(request))
	if err := in.Finish(); err != nil {
		return nil, err
	}
	symbols := make([][]byte, len(indices))
	for i, index := range indices {
		if b := r.grant(ctx, block, Ask{Protocol: p2p.Symbols, Layer: layer, Index: index}); b != nil {
			symbols[i] = b.Tree.Symbol(layer, index)
		}
	}
	return codec.AppendStrings(nil, symbols), nil
}

func (r *Rogue) serveBlocks(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	in := codec.NewReader("block request", request)
	var bodies [][]byte
	for _, hash := range codec.Hashes[chainhash.Hash](in, len(request)) {
		b := r.grant(ctx, hash, Ask{Protocol: p2p.Blocks})
		if b == nil {
			break
		}
		bodies = append(bodies, btcwire.AppendTxs(nil, b.Txs))
	}
	return codec.AppendStrings(nil, bodies), in.Finish()
}

// serveInclusion vouches for the one payment that a rogue's block can have.
func (r *Rogue) serveInclusion(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	txid := chainhash.Hash(codec.NewReader("txid", request).Hash())
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, b := range r.blocks {
		if len(b.Txs) > 0 && b.Txs[0].TxHash() == txid {
			proof := chain.Inclusion{Block: b.Hash, Position: 1, Branch: []chainhash.Hash{b.Header.Coinbase.TxHash()}}
			return proof.Bytes(), nil
		}
	}
	return nil, errors.New("unknown transaction")
}
