package fullnode

import (
	"errors"
	"math"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/storage/store"
)

// audit runs the fraud checks on a block, and rejects it with a proof if one fails.
func (n *Node) audit(e *chain.Entry, tree *cmt.Tree) error {
	proof, err := fraud.Audit(n.Index, n.Ledger, e, tree)
	if proof == nil {
		return err
	}
	if fraud.RunsScript(proof) {
		return n.Sync.Prove(e, proof) // the audit has just run that script on the same bytes
	}
	// Peers ban the sender of a false proof, so it is verified as they will verify it.
	return n.Sync.Consider(e, proof)
}

// convict looks for the proof against a block that seems to be invalid. btcd checks a
// side chain only when it takes over, so the fault may be an ancestor's.
func (n *Node) convict(e *chain.Entry, tree *cmt.Tree) error {
	tip := n.Index.Tip()
	for at := e; !tip.Contains(at) && !n.Index.State(e).Reason.Final(); at = at.Parent {
		var err error
		if at != e {
			tree, err = n.Ledger.Tree(at)
		}
		if err == nil {
			err = n.audit(at, tree)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// auditedKey marks a store in which every side block has been audited.
var auditedKey = []byte("audited")

// auditOldSideBlocks goes once over a store of format 1, where a side block was written
// before its audit, and so stayed unchecked if the node was killed in between.
func (n *Node) auditOldSideBlocks() error {
	if _, err := n.DB.Get(store.Meta, auditedKey); !errors.Is(err, store.ErrNotFound) {
		return err
	}
	tip, seen := n.Index.Tip(), make(map[*chain.Entry]bool)
	for _, leaf := range n.Index.Leaves() {
		for _, e := range leaf.Path(leaf.Fork(tip).Height+1, math.MaxInt32) {
			if seen[e] || !n.Index.State(e).Accepted {
				continue
			}
			seen[e] = true
			tree, err := n.Ledger.Tree(e)
			if err == nil {
				err = n.audit(e, tree)
			}
			if err != nil {
				return err
			}
		}
	}
	return n.DB.Put(store.Meta, auditedKey, nil)
}
