package api

import (
	"context"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/history"
)

// fetchBlock gets a block for a light node, which checks it against the header.
func (a *API) fetchBlock(ctx context.Context, e *chain.Entry) (*history.Block, error) {
	if !a.Index.State(e).Accepted {
		return nil, rpc.Fail(rpc.CodeMisc, "Block not available (not fully downloaded): it is "+string(a.Role.Status(e)))
	}
	block, err := a.Source.Block(ctx, e)
	if err != nil {
		return nil, rpc.Fail(rpc.CodeMisc, "Block not available: cannot get "+err.Error())
	}
	return block, nil
}

// fetchTx is findTx on a light node. It names the transaction to peers only as a last resort.
func (a *API) fetchTx(ctx context.Context, txid chainhash.Hash, in *hash) (tx *history.Tx, e *chain.Entry, err error) {
	if in != nil {
		if e = a.Index.Lookup(chainhash.Hash(*in)); e == nil {
			return nil, nil, rpc.Fail(rpc.CodeNotFound, "Block hash not found")
		}
	} else if known := a.Tracker.Find(txid); known != nil && known.Block != nil && a.Index.Tip().Contains(known.Block) {
		return known.Tx, known.Block, nil
	} else if unconfirmed := a.Source.View().Mempool.Find(txid); unconfirmed != nil {
		return unconfirmed, nil, nil
	} else if e, err = a.Light.FindTx(ctx, txid); err != nil {
		return nil, nil, rpc.Fail(rpc.CodeNotFound, "No such mempool or blockchain transaction: "+err.Error())
	}
	block, err := a.fetchBlock(ctx, e)
	if err != nil {
		return nil, nil, err
	}
	position := block.Position(txid)
	if position < 0 {
		return nil, nil, rpc.Fail(rpc.CodeNotFound, "No such transaction found in the provided block")
	}
	return block.Txs[position], e, nil
}
