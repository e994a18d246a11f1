package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/storage/ledger"
)

func (a *API) addBlocks(m *rpc.Methods) {
	rpc.Add(m, "getblock", "A block: as hexadecimal (0), with txids (1), with decoded transactions (2), or also with what they spend (3).", a.getBlock)
	rpc.Add(m, "getblockstats", "A block's sizes and fees, in satoshis, or only those named.", a.getBlockStats)
}

// Block is Bitcoin Core's description of a block, with each transaction as a T.
type Block[T any] struct {
	Header
	Size         int   `json:"size"`
	StrippedSize int   `json:"strippedsize"`
	Weight       int64 `json:"weight"`
	Txs          []T   `json:"tx"`
}

func (a *API) block(ctx context.Context, e *chain.Entry) (*wire.MsgBlock, error) {
	if a.Light != nil {
		block, err := a.fetchBlock(ctx, e)
		if err != nil {
			return nil, err
		}
		return block.Whole(), nil
	}
	block, err := a.Full.Ledger.Block(e)
	if errors.Is(err, ledger.ErrNotStored) {
		return nil, rpc.Fail(rpc.CodeMisc, "Block not available (not fully downloaded): it is "+string(a.Role.Status(e)))
	}
	return block, err
}

// records returns a block's transactions after the coinbase, with what they spend.
func (a *API) records(ctx context.Context, e *chain.Entry) ([]*payload.Record, error) {
	if a.Light != nil {
		block, err := a.fetchBlock(ctx, e)
		if err != nil {
			return nil, err
		}
		return block.Records()[1:], nil
	}
	block, err := a.block(ctx, e)
	if err != nil {
		return nil, err
	}
	return a.Full.Ledger.Records(e.Parent, btcutil.NewBlock(block).Transactions()[1:])
}

func (a *API) getBlock(ctx context.Context, p struct {
	Hash      hash   `json:"blockhash"`
	Verbosity *level `json:"verbosity,omitempty" alias:"verbose"`
},
) (json.RawMessage, error) {
	e, err := a.entry(p.Hash)
	if err != nil {
		return nil, err
	}
	block, err := a.block(ctx, e)
	var records []*payload.Record
	verbosity := orDefault(p.Verbosity, 1)
	if err == nil && verbosity > 1 {
		records, err = a.records(ctx, e)
	}
	if err != nil {
		return nil, err
	}
	return a.describeBlock(e, block, records, verbosity)
}

// describeBlock is the result of getblock. The records are needed from verbosity 2 on.
func (a *API) describeBlock(e *chain.Entry, block *wire.MsgBlock, records []*payload.Record, verbosity level) (json.RawMessage, error) {
	switch {
	case verbosity <= 0:
		var raw bytes.Buffer
		if err := block.Serialize(&raw); err != nil {
			return nil, err
		}
		return json.Marshal(hexBytes(raw.Bytes()))
	case verbosity == 1:
		txids, _ := block.TxHashes() // never fails
		return encodeBlock(a.describeHeader(e), block, txids)
	}
	txs := []transaction{a.describeTx(block.Transactions[0])}
	for i, record := range records {
		txs = append(txs, a.describeSpending(block.Transactions[i+1], record.Spends, verbosity > 2))
	}
	return encodeBlock(a.describeHeader(e), block, txs)
}

func encodeBlock[T any](header Header, block *wire.MsgBlock, txs []T) (json.RawMessage, error) {
	return json.Marshal(Block[T]{header, block.SerializeSize(), block.SerializeSizeStripped(), blockchain.GetBlockWeight(btcutil.NewBlock(block)), txs})
}
