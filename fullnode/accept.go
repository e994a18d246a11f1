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
	if err := n.refusals.standing(e); err != nil {
		return err
	}
	tree, err := n.admit(e, txs)
	if chain.IsRuleError(err) {
		err = n.secondOpinion(e, txs, tree, err)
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

func (n *Node) admit(e *chain.Entry, txs []*wire.MsgTx) (*cmt.Tree, error) {
	return n.Ledger.AcceptAudited(e, txs, func(tree *cmt.Tree) error { return n.audit(e, tree) })
}

// secondOpinion follows the ledger's refusal of a block. Only a proof rejects it. If there is none,
// the fault is more likely the chainstate's, and the block is tried on a new one.
func (n *Node) secondOpinion(e *chain.Entry, txs []*wire.MsgTx, tree *cmt.Tree, refusal error) error {
	if err := n.convict(e, tree); n.Index.State(e).Reason.Final() {
		return refusal
	} else if err != nil {
		return n.refuse(e, err)
	}
	// Even without a rebuild of its own, the block may have waited for another's.
	if err := n.Ledger.Suspect(refusal); err != nil {
		return err
	}
	if _, refusal = n.admit(e, txs); chain.IsRuleError(refusal) {
		return n.refuse(e, refusal)
	}
	return refusal
}

// acceptTree validates the block in a whole tree. These are the committed bytes,
// so any mismatch is the block's own fault.
func (n *Node) acceptTree(e *chain.Entry, tree *cmt.Tree, origin string) error {
	txs, err := payload.Transactions(payload.Layout(e.TxCount), tree.Data())
	if err == nil {
		err = n.accept(e, txs, origin)
	}
	if errors.Is(err, codec.ErrMalformed) || errors.Is(err, ledger.ErrMismatch) {
		if err = cmp.Or(n.convict(e, tree), err); n.Index.State(e).Reason.Final() {
			return nil
		}
		return n.refuse(e, err)
	}
	if chain.IsRuleError(err) {
		return nil
	}
	return err
}
