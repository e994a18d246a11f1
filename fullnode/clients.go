package fullnode

import (
	"context"
	"errors"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/block/payload"
)

// serveInclusion proves to a light node that a transaction is in the accepted chain.
func (n *Node) serveInclusion(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("inclusion request", request)
	txid, tip := chainhash.Hash(r.Hash()), n.Index.Tip()
	if err := r.Finish(); err != nil {
		return nil, err
	}
	origin, err := n.Ledger.Find(tip, txid)
	if origin == nil {
		return nil, errors.Join(errors.New("no such transaction in the chain"), err)
	}
	if err := n.trees.oldTurn.Enter(ctx); err != nil { // it reads a whole block too
		return nil, err
	}
	defer n.trees.oldTurn.Leave()
	e := tip.Ancestor(origin.Height)
	block, err := n.Ledger.Block(e)
	if err != nil {
		return nil, err
	}
	txids, _ := block.TxHashes() // never fails
	proof := chain.Inclusion{Block: e.Hash, Position: origin.Position, Branch: payload.Branch(payload.MerkleLevels(txids), origin.Position)}
	return proof.Bytes(), nil
}

// onSubmitted takes a light node's transaction.
func (n *Node) onSubmitted(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	if err := n.txTurns.Enter(ctx); err != nil {
		return nil, err
	}
	defer n.txTurns.Leave()
	tx, err := btcwire.ParseTx(request)
	if err != nil {
		return nil, err
	}
	if err := n.SendTx(tx); err != nil && n.Ledger.MempoolTx(tx.TxHash()) == nil {
		return nil, err
	}
	return nil, nil
}
