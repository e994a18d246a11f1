package api

import (
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/storage/ledger"
)

const relayFee = amount(mempool.DefaultMinRelayTxFee) // for 1,000 virtual bytes

func (a *API) addMempool(m *rpc.Methods) {
	rpc.Add(m, "getrawmempool", "The txids in the mempool or, if verbose, its entries.", a.getRawMempool)
	rpc.Add(m, "getmempoolentry", "One entry of the mempool.", a.getMempoolEntry)
	rpc.Add(m, "getmempoolancestors", "A transaction's ancestors in the mempool: their txids or, if verbose, entries.", a.listRelatives(ancestors))
	rpc.Add(m, "getmempooldescendants", "A transaction's descendants in the mempool: their txids or, if verbose, entries.", a.listRelatives(descendants))
	rpc.Add(m, "getmempoolinfo", "The mempool's size and limits.", a.getMempoolInfo)
	rpc.Add(m, "gettxspendingprevout", `For each of [{"txid", "vout"}], the transaction of the mempool that spends it.`, a.getTxSpendingPrevOut)
	rpc.Add(m, "testmempoolaccept", "Whether the mempool would take each transaction, parents first.", a.testMempoolAccept)
	rpc.Add(m, "gettxout", "An unspent output, or null.", a.getTxOut)
}

func (a *API) getRawMempool(ctx context.Context, p struct {
	Verbose  level `json:"verbose,omitempty"`
	Sequence bool  `json:"mempool_sequence,omitempty"`
},
) (json.RawMessage, error) {
	if p.Sequence {
		return nil, rpc.Fail(rpc.CodeInvalidParameter, "mempool_sequence is not supported")
	} else if p.Verbose > 0 {
		return describeEntries(ctx, slices.Collect(maps.Values(a.snapshot())))
	}
	txids := []string{}
	for _, desc := range a.Full.Ledger.Mempool() {
		txids = append(txids, desc.Tx.Hash().String())
	}
	return json.Marshal(txids)
}

func describeEntries(ctx context.Context, txs []*pooled) (json.RawMessage, error) {
	entries := map[string]mempoolEntry{}
	for _, p := range txs {
		if entries[p.Tx.Hash().String()] = p.describe(); ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	return json.Marshal(entries)
}

var errNotInMempool = rpc.Fail(rpc.CodeNotFound, "Transaction not in mempool")

func (a *API) getMempoolEntry(_ context.Context, p struct {
	Txid hash `json:"txid"`
},
) (mempoolEntry, error) {
	if tx := a.snapshot()[chainhash.Hash(p.Txid)]; tx != nil {
		return tx.describe(), nil
	}
	return mempoolEntry{}, errNotInMempool
}

type relativesParams struct {
	Txid    hash `json:"txid"`
	Verbose bool `json:"verbose,omitempty"`
}

func (a *API) listRelatives(d direction) func(context.Context, relativesParams) (json.RawMessage, error) {
	return func(ctx context.Context, p relativesParams) (json.RawMessage, error) {
		tx := a.snapshot()[chainhash.Hash(p.Txid)]
		if tx == nil {
			return nil, errNotInMempool
		} else if p.Verbose {
			return describeEntries(ctx, tx.relatives(d)[1:])
		}
		return json.Marshal(txidsOf(tx.relatives(d)[1:]))
	}
}

type spending struct {
	Txid    chainhash.Hash  `json:"txid"`
	Vout    uint32          `json:"vout"`
	Spender *chainhash.Hash `json:"spendingtxid,omitempty"`
}

func (a *API) getTxSpendingPrevOut(_ context.Context, p struct {
	Outputs []outPoint `json:"outputs"`
},
) (results []spending, _ error) {
	if len(p.Outputs) == 0 {
		return nil, invalidParameter("outputs are missing")
	}
	for _, point := range p.Outputs {
		result := spending{Txid: point.Hash, Vout: point.Index}
		if tx := a.Full.Ledger.MempoolSpender(wire.OutPoint(point)); tx != nil {
			result.Spender = tx.Hash()
		}
		results = append(results, result)
	}
	return results, nil
}

type mempoolInfo struct {
	Loaded   bool   `json:"loaded"`
	Size     int    `json:"size"`
	Bytes    int64  `json:"bytes"`
	Usage    int    `json:"usage"`
	TotalFee amount `json:"total_fee"`
	Max      int    `json:"maxmempool"`
	MinFee   amount `json:"mempoolminfee"`
	RelayFee amount `json:"minrelaytxfee"`

	Increment   amount `json:"incrementalrelayfee"`
	Unbroadcast int    `json:"unbroadcastcount"`
	FullRBF     bool   `json:"fullrbf"`
}

func (a *API) getMempoolInfo(context.Context, rpc.None) (mempoolInfo, error) {
	info := mempoolInfo{Loaded: true, Max: ledger.MaxMempoolBytes, MinFee: max(relayFee, amount(a.Full.Ledger.MempoolFloor())), RelayFee: relayFee, Increment: relayFee}
	for _, desc := range a.Full.Ledger.Mempool() {
		info.Size, info.TotalFee = info.Size+1, info.TotalFee+amount(desc.Fee)
		info.Bytes, info.Usage = info.Bytes+mempool.GetTxVirtualSize(desc.Tx), info.Usage+desc.Tx.MsgTx().SerializeSize()
	}
	return info, nil
}

type txOut struct {
	BestBlock     chainhash.Hash `json:"bestblock"`
	Confirmations int32          `json:"confirmations"`
	Value         amount         `json:"value"`
	Script        script         `json:"scriptPubKey"`
	Coinbase      bool           `json:"coinbase"`
}

func (a *API) getTxOut(_ context.Context, p struct {
	Txid    hash   `json:"txid"`
	N       uint32 `json:"n"`
	Mempool *bool  `json:"include_mempool,omitempty"`
},
) (*txOut, error) {
	l, tip, point := a.Full.Ledger, a.Index.Tip(), wire.OutPoint{Hash: chainhash.Hash(p.Txid), Index: p.N}
	if orDefault(p.Mempool, true) {
		if l.MempoolSpends(point) {
			return nil, nil
		}
		if tx := l.MempoolTx(point.Hash); tx != nil && uint64(p.N) < uint64(len(tx.MsgTx().TxOut)) {
			out := tx.MsgTx().TxOut[p.N]
			return &txOut{BestBlock: tip.Hash, Value: amount(out.Value), Script: a.describeOutputScript(out.PkScript)}, nil
		}
	}
	coin, err := l.Unspent(point)
	if coin == nil {
		return nil, err
	}
	return &txOut{tip.Hash, tip.Height - coin.BlockHeight() + 1, amount(coin.Amount()), a.describeOutputScript(coin.PkScript()), coin.IsCoinBase()}, nil
}
