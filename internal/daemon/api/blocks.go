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
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/storage/ledger"
)

func (a *API) addBlocks(m *rpc.Methods) {
	rpc.Add(m, "getblock", "A block: as hexadecimal (0), with txids (1), or with decoded transactions (2).", a.getBlock)
	rpc.Add(m, "gettxoutproof", "A proof, in the format of BIP37, that transactions are in a block.", a.getTxOutProof)
}

// Block is Bitcoin Core's description of a block, with each transaction as a T.
type Block[T any] struct {
	Header
	Size         int   `json:"size"`
	StrippedSize int   `json:"strippedsize"`
	Weight       int64 `json:"weight"`
	Txs          []T   `json:"tx"`
}

func (a *API) block(e *chain.Entry) (*wire.MsgBlock, error) {
	block, err := a.Full.Ledger.Block(e)
	if errors.Is(err, ledger.ErrNotStored) {
		return nil, rpc.Fail(rpc.CodeMisc, "Block not available: it is "+string(a.Role.Status(e)))
	}
	return block, err
}

func (a *API) getBlock(_ context.Context, p struct {
	Hash      hash   `json:"blockhash"`
	Verbosity *level `json:"verbosity,omitempty"`
},
) (json.RawMessage, error) {
	e, err := a.entry(p.Hash)
	if err != nil {
		return nil, err
	}
	block, err := a.block(e)
	if err != nil {
		return nil, err
	}
	switch verbosity := orDefault(p.Verbosity, 1); {
	case verbosity <= 0:
		var raw bytes.Buffer
		if err := block.Serialize(&raw); err != nil {
			return nil, err
		}
		return json.Marshal(hexBytes(raw.Bytes()))
	case verbosity == 1:
		return describeBlock(a.describeHeader(e), block, (*wire.MsgTx).TxID)
	default:
		return describeBlock(a.describeHeader(e), block, a.describeTx)
	}
}

func describeBlock[T any](header Header, block *wire.MsgBlock, describe func(*wire.MsgTx) T) (json.RawMessage, error) {
	result := Block[T]{
		Header: header, Size: block.SerializeSize(), StrippedSize: block.SerializeSizeStripped(),
		Weight: blockchain.GetBlockWeight(btcutil.NewBlock(block)),
	}
	for _, tx := range block.Transactions {
		result.Txs = append(result.Txs, describe(tx))
	}
	return json.Marshal(result)
}
