package fullnode

import (
	"slices"

	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
)

// Invalidate makes the node leave a block and its descendants until Reconsider. Peers see only
// that it no longer claims them.
func (n *Node) Invalidate(e *chain.Entry) error {
	return n.control("block invalidated by the operator", e, n.Ledger.Invalidate)
}

// Reconsider undoes Invalidate for a block, its ancestors and its descendants. It also ends the
// wait of a block that was set aside without a verdict.
func (n *Node) Reconsider(e *chain.Entry) error {
	n.refusals.Remove(e)
	return n.control("block reconsidered by the operator", e, n.Ledger.Reconsider)
}

func (n *Node) control(message string, e *chain.Entry, change func(*chain.Entry) error) error {
	if err := change(e); err != nil {
		return err
	}
	n.Log.Info(message, zap.Stringer("block", e.Hash), zap.Int32("height", e.Height), zap.Int32("tip", n.Index.Tip().Height))
	n.mu.Lock()
	defer n.mu.Unlock()
	n.recent = slices.DeleteFunc(n.recent, func(end *chain.Entry) bool { return n.Index.State(end).Reason == chain.Invalidated })
	n.stored.Fire()
	n.entered.Fire()
	return nil
}
