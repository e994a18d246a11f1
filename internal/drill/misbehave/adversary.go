// Package misbehave is the attacker of the regtest drills. It mines bad blocks, and
// stands between a full node and its peers to withhold their data.
//
// What it withholds is kept in memory only: a restarted node is honest again.
package misbehave

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/fullnode"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/p2p"
)

// A Wallet pays for the transactions in bad blocks.
type Wallet interface {
	// Fund returns a signed transaction whose first output is out, without sending it.
	Fund(out *wire.TxOut) (*wire.MsgTx, error)
	MiningScript() []byte
}

// An Adversary is safe for concurrent use.
type Adversary struct {
	node   *fullnode.Node
	honest fullnode.Source
	wallet Wallet

	mu        sync.Mutex
	blocks    map[chainhash.Hash]*staged
	informant *p2p.Host
}

// A staged block is one that the adversary serves itself. It never changes.
type staged struct {
	txs  []*wire.MsgTx
	tree *cmt.Tree

	valid       bool // honest nodes accept it once it is released
	hideBody    bool
	hideSymbols bool // from direct requests; samples still reveal them

	layer  int
	hidden []int // of that layer, ascending

	// linker picks requests that are answered whatever is hidden.
	linker *linker
}

// New puts an adversary in front of a node whose host is not yet started.
func New(node *fullnode.Node, wallet Wallet) (*Adversary, error) {
	if network := node.Index.Network(); !network.Regtest {
		return nil, fmt.Errorf("misbehaviour is for regtest only, not %s", network.Name)
	}
	a := &Adversary{node: node, honest: node.Source, wallet: wallet, blocks: map[chainhash.Hash]*staged{}}
	node.Source = a
	return a, nil
}

func (a *Adversary) staged(e *chain.Entry) *staged {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.blocks[e.Hash]
}

func (a *Adversary) stage(hash chainhash.Hash, s *staged) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.blocks[hash] = s
}

func (s *staged) hides(layer, index int) bool {
	_, found := slices.BinarySearch(s.hidden, index)
	return found && layer == s.layer
}

// Body implements fullnode.Source.
func (a *Adversary) Body(e *chain.Entry) []byte {
	switch s := a.staged(e); {
	case s == nil:
		return a.honest.Body(e)
	case s.hideBody:
		return nil
	default:
		return btcwire.AppendTxs(nil, s.txs)
	}
}

// Sample implements fullnode.Source.
func (a *Adversary) Sample(ctx context.Context, e *chain.Entry, q cmt.Query) cmt.Sample {
	s := a.staged(e)
	if s == nil {
		return a.honest.Sample(ctx, e, q)
	}
	favoured := s.linker != nil && s.linker.judge(q, a.marks(ctx))
	revealed, _ := s.tree.Commitment().Reveals(q, s.layer)
	if !favoured && slices.ContainsFunc(revealed, func(index int) bool { return s.hides(s.layer, index) }) {
		return nil
	}
	sample, _ := s.tree.Sample(q)
	return sample
}

// Symbols implements fullnode.Source.
func (a *Adversary) Symbols(ctx context.Context, e *chain.Entry, layer int, indices []int) [][]byte {
	s := a.staged(e)
	if s == nil {
		return a.honest.Symbols(ctx, e, layer, indices)
	}
	symbols := make([][]byte, len(indices))
	for i, index := range indices {
		// Without the first, no payload can be downloaded symbol by symbol.
		if first := layer == 0 && index == 0; !s.hideSymbols && !s.hides(layer, index) && (!first || !s.hideBody) {
			symbols[i] = s.tree.Symbol(layer, index)
		}
	}
	return symbols
}

// Relent answers every sample of a bad block from now on, but still withholds the
// block itself.
func (a *Adversary) Relent(e *chain.Entry) {
	if s := a.staged(e); s != nil {
		relented := *s
		relented.hidden = nil
		a.stage(e.Hash, &relented)
	}
}

// Release publishes what a block withheld.
func (a *Adversary) Release(e *chain.Entry) error {
	s := a.staged(e)
	if s == nil {
		return errors.New("generatebadblock did not make this block since the node started")
	}
	a.stage(e.Hash, &staged{txs: s.txs, tree: s.tree, valid: s.valid, linker: s.linker})
	if s.valid {
		header, err := a.node.Index.Header(e)
		if err != nil {
			return err
		}
		if _, err := a.node.Submit(header, s.txs); err != nil {
			return err
		}
	}
	a.node.Advertise(e)
	return nil
}
