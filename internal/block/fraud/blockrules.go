package fraud

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/internal/block/payload"
)

func (k Kind) tree() payload.Tree {
	if k == TxidNode {
		return payload.Txids
	}
	return payload.Wtxids
}

func (b *block) checkNode(c Check) error {
	tree := c.Kind.tree()
	if c.Level < 1 || c.Level > b.layout.Depth() || c.Position < tree.First() || c.Position >= b.layout.Width(c.Level) {
		return errNoSuchPlace
	}
	var nodes [3]chainhash.Hash
	for i, at := range [][2]int{
		{c.Level, c.Position},
		{c.Level - 1, 2 * c.Position},
		{c.Level - 1, min(2*c.Position+1, b.layout.Width(c.Level-1)-1)},
	} {
		var err error
		if nodes[i], err = b.node(tree, at[0], at[1]); err != nil {
			return err
		}
	}
	if nodes[0] != blockchain.HashMerkleBranches(&nodes[1], &nodes[2]) {
		return violated(fmt.Errorf("node %d of level %d is not the hash of its children", c.Position, c.Level))
	}
	return nil
}

func (b *block) checkBranch(level int) error {
	if level >= b.layout.Depth() {
		return errNoSuchPlace
	}
	if err := b.loadHeader(); err != nil {
		return err
	}
	node, err := b.node(payload.Txids, level, 1)
	if err == nil && node != b.header.Branch[level] {
		return violated(fmt.Errorf("at level %d the Merkle root commits to other transactions than the payload holds", level))
	}
	return err
}

// checkCoinbase needs only the header if the coinbase is the only transaction.
func (b *block) checkCoinbase() error {
	totals, err := b.totals(b.TxCount - 1)
	if err == nil {
		err = b.checkLimits(totals)
	}
	if err != nil {
		return err
	}
	var paid int64 // the header rules keep it from overflowing
	for _, out := range b.header.Coinbase.TxOut {
		paid += out.Value
	}
	if allowed := blockchain.CalcBlockSubsidy(b.Height, b.headers.Bitcoin()) + totals.Fees; paid > allowed {
		return violated(fmt.Errorf("it pays %v, but the subsidy and fees are %v", btcutil.Amount(paid), btcutil.Amount(allowed)))
	}
	commitment, committed := b.header.WitnessCommitment()
	if !committed {
		return nil
	}
	root, err := b.node(payload.Wtxids, b.layout.Depth(), 0)
	if err == nil && !bytes.HasSuffix(payload.WitnessScript(root), commitment) {
		return violated(errors.New("its witness commitment is not that of the payload"))
	}
	return err
}

// paddingSymbols returns the base data symbols that reach beyond the payload.
func (b *block) paddingSymbols() (from, to int) {
	return b.PayloadSize / b.SymbolSize, b.Layers()[0].K
}

func (b *block) checkPadding(index int) error {
	if from, to := b.paddingSymbols(); index < from || index >= to {
		return errNoSuchPlace
	}
	symbol, err := b.symbol(b.Entry, index)
	if err == nil && slices.Max(symbol[max(0, b.PayloadSize-index*b.SymbolSize):]) != 0 {
		return violated(fmt.Errorf("symbol %d is not zero beyond the payload", index))
	}
	return err
}
