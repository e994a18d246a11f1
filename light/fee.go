package light

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/flow"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

// ErrUnknownInput reports an input whose output no full peer knows of.
var ErrUnknownInput = errors.New("no full peer has the output that an input spends")

const (
	// headerPatience is how long a header that a peer names may take to arrive.
	headerPatience = 10 * time.Second

	txidsPerRequest = 1000
)

// Fee returns what a transaction pays, without showing it to anyone. It fetches the
// transactions that it spends, whose txids vouch for their amounts, so no peer is trusted.
// A confirmed one comes with its block, as every version of the protocol serves it.
func (n *Node) Fee(ctx context.Context, tx *wire.MsgTx) (fee int64, err error) {
	found := &parents{Config: n.cfg, outputs: map[chainhash.Hash][]*wire.TxOut{}}
	for _, in := range tx.TxIn {
		found.outputs[in.PreviousOutPoint.Hash] = nil
	}
	if err := found.gather(ctx, n.cfg.Sync.FullPeers()); err != nil {
		return 0, err
	}
	for _, in := range tx.TxIn {
		outputs := found.outputs[in.PreviousOutPoint.Hash]
		if uint64(in.PreviousOutPoint.Index) >= uint64(len(outputs)) {
			return 0, fmt.Errorf("%w: %v", ErrUnknownInput, in.PreviousOutPoint)
		}
		fee += outputs[in.PreviousOutPoint.Index].Value
	}
	for _, out := range tx.TxOut {
		fee -= out.Value
	}
	return fee, nil
}

// parents are the transactions that another spends.
type parents struct {
	Config

	mu      sync.Mutex
	outputs map[chainhash.Hash][]*wire.TxOut // nil until it is found
}

func (p *parents) missing() (txids []chainhash.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for txid, outputs := range p.outputs {
		if outputs == nil {
			txids = append(txids, txid)
		}
	}
	return txids
}

// take reports whether any of the transactions was missing.
func (p *parents) take(txs ...*wire.MsgTx) (useful bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, tx := range txs {
		txid := tx.TxHash()
		if outputs, wanted := p.outputs[txid]; wanted && outputs == nil && tx.TxOut != nil {
			p.outputs[txid], useful = tx.TxOut, true
		}
	}
	return useful
}

// gather asks one peer after another. It fails only if none of them could say what it has.
func (p *parents) gather(ctx context.Context, peers []peer.ID) error {
	if len(peers) == 0 {
		return errNoPeers
	}
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	var answered atomic.Bool
	var sources []transfer.Source
	for _, id := range peers {
		sources = append(sources, p.Sync.Source(id, func(ctx context.Context, _ int) (bool, error) {
			if err := p.ask(ctx, id); err != nil {
				p.Host.Judge(id, err)
				return false, err
			}
			if answered.Store(true); len(p.missing()) > 0 {
				return false, ErrUnknownInput
			}
			return true, nil
		}))
	}
	err := p.Sync.Transfers.Fetch(ctx, transfer.Task{Class: transfer.NewBlocks, GiveUp: 2 * headerPatience, Sources: func() []transfer.Source { return sources }})
	if ctx.Err() != nil || answered.Load() {
		return ctx.Err()
	}
	return err
}

// ask takes what a peer has, up to the first transaction that it lacks.
func (p *parents) ask(ctx context.Context, id peer.ID) error {
	for txids := p.missing(); len(txids) > 0; {
		reply, err := p.Host.Request(ctx, id, p2p.Txs, codec.AppendHashes(nil, txids[:min(len(txids), txidsPerRequest)]))
		if err != nil {
			return err
		}
		r := codec.NewReader("transactions", reply)
		answers := r.Strings(len(txids), p2p.TxTopic.MaxSize)
		if len(answers) == 0 {
			r.Fail("no answers")
		}
		if err := r.Finish(); err != nil {
			return err
		}
		for _, data := range answers {
			if tx, err := btcwire.ParseTx(data); err == nil { // what is not in its mempool is empty
				p.take(tx)
			}
		}
		txids = txids[len(answers):]
	}
	for txids := p.missing(); len(txids) > 0; txids = p.missing() {
		txs, err := p.blockOf(ctx, id, txids[0])
		if err != nil {
			return err
		}
		// Another peer may have been quicker.
		if !p.take(txs...) && slices.Contains(p.missing(), txids[0]) {
			break
		}
	}
	return nil
}

// blockOf returns transactions among which is one that a peer has in its chain, or none.
func (p *parents) blockOf(ctx context.Context, id peer.ID, txid chainhash.Hash) ([]*wire.MsgTx, error) {
	reply, err := p.Host.Request(ctx, id, p2p.Inclusion, txid[:])
	if errors.Is(err, p2p.ErrRefused) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	place, err := chain.ParseInclusion(reply)
	if err != nil {
		return nil, err
	}
	if place.Position == 0 {
		return p.coinbase(ctx, id, place.Block)
	}
	if reply, err = p.Host.Request(ctx, id, p2p.Blocks, codec.AppendHashes(nil, []chainhash.Hash{place.Block})); err != nil {
		return nil, err
	}
	r := codec.NewReader("blocks", reply)
	bodies := r.Strings(1, p2p.Blocks.MaxReply)
	if err := r.Finish(); err != nil || len(bodies) == 0 {
		return nil, err
	}
	return btcwire.ParseTxs(bodies[0])
}

// coinbase returns the one transaction that is in a block's header and not in its body.
func (p *parents) coinbase(ctx context.Context, id peer.ID, block chainhash.Hash) ([]*wire.MsgTx, error) {
	wait, cancel := context.WithTimeout(ctx, headerPatience)
	defer cancel()
	flow.Of(ctx).Waiting(true) // so that the next peer is asked meanwhile
	e := p.Index.Lookup(block)
	for ; e == nil; e = p.Index.Lookup(block) {
		if !notify.Wait(wait, nil, 100*time.Millisecond) {
			return nil, fmt.Errorf("an input is from block %v, whose header this node lacks", block)
		}
	}
	var header *chain.Header
	if err := p.Sync.WithHeaders(ctx, func() (err error) {
		header, err = p.Index.Header(e)
		return err
	}, id); err != nil {
		return nil, err
	}
	return []*wire.MsgTx{header.Coinbase}, nil
}
