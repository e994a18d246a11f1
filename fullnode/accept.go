package fullnode

import (
	"cmp"
	"errors"

	"github.com/btcsuite/btcd/wire/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/storage/ledger"
)

// accept validates, stores and claims a block, or proves it invalid.
func (n *Node) accept(e *chain.Entry, txs []*wire.MsgTx, origin string) error {
	if n.Index.State(e).Available {
		return nil
	}
	tree, err := n.Ledger.AcceptAudited(e, txs, func(tree *cmt.Tree) error { return n.audit(e, tree) })
	if chain.IsRuleError(err) {
		return cmp.Or(n.convict(e, tree, err), err)
	}
	if err != nil || n.Index.State(e).Fault != nil {
		return err
	}
	n.trees.put(e, tree)
	n.Log.Info("block stored", zap.Stringer("block", e.Hash), zap.Int32("height", e.Height),
		zap.Int("txs", e.TxCount), zap.String("origin", origin))
	n.Advertise(e)
	return nil
}

// acceptTree validates the block in a whole tree. These are the committed bytes,
// so any mismatch is the block's own fault.
func (n *Node) acceptTree(e *chain.Entry, tree *cmt.Tree, origin string) error {
	txs, err := payload.Transactions(payload.Layout(e.TxCount), tree.Data())
	if err == nil {
		err = n.accept(e, txs, origin)
	}
	if errors.Is(err, codec.ErrMalformed) || errors.Is(err, ledger.ErrMismatch) {
		return n.convict(e, tree, err)
	}
	if chain.IsRuleError(err) {
		return nil
	}
	return err
}
