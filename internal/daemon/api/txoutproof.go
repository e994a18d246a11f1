package api

import (
	"context"
	"errors"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

func (a *API) getTxOutProof(ctx context.Context, p struct {
	Txids []hash `json:"txids"`
	Block *hash  `json:"blockhash,omitempty"`
},
) (hexBytes, error) {
	if len(p.Txids) == 0 {
		return nil, rpc.Fail(rpc.CodeInvalidParameter, "Parameter 'txids' cannot be empty")
	}
	e, err := a.entryOrTip(p.Block)
	if p.Block == nil {
		if _, e, err = a.findTx(ctx, chainhash.Hash(p.Txids[0]), nil); err == nil && e == nil || errors.Is(err, errNoSuchTx) {
			err = rpc.Fail(rpc.CodeNotFound, "Transaction not yet in block")
		}
	}
	if err != nil {
		return nil, err
	}
	block, err := a.block(ctx, e)
	if err != nil {
		return nil, err
	}
	txids, _ := block.TxHashes() // never fails
	var positions []int
	for _, txid := range p.Txids {
		positions = append(positions, slices.Index(txids, chainhash.Hash(txid)))
	}
	if slices.Contains(positions, -1) {
		return nil, rpc.Fail(rpc.CodeNotFound, "Not all transactions found in specified or retrieved block")
	}
	return btcwire.MerkleBlock(&block.Header, payload.MerkleLevels(txids), positions), nil
}

func (a *API) verifyTxOutProof(_ context.Context, p struct {
	Proof hexBytes `json:"proof"`
},
) ([]chainhash.Hash, error) {
	header, total, proved, err := btcwire.ParseMerkleBlock(p.Proof)
	if err != nil || len(proved) == 0 {
		return []chainhash.Hash{}, rpc.Wrap(rpc.CodeDeserialization, err)
	}
	e := a.Index.Lookup(header.BlockHash())
	if e == nil || a.confirmations(e) < 0 {
		return nil, rpc.Fail(rpc.CodeNotFound, "Block not found in chain")
	}
	if total != e.TxCount { // with another depth, an inner node could pass for a txid
		return []chainhash.Hash{}, nil
	}
	return proved, nil
}
