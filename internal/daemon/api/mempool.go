package api

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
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
	rpc.Add(m, "getmempoolinfo", "The mempool's size and limits.", a.getMempoolInfo)
	rpc.Add(m, "testmempoolaccept", "Whether the mempool would take each transaction, taken alone.", a.testMempoolAccept)
	rpc.Add(m, "gettxout", "An unspent output, or null.", a.getTxOut)
}

type fees struct {
	Base amount `json:"base"`
}

type mempoolEntry struct {
	VSize   int64            `json:"vsize"`
	Weight  int64            `json:"weight"`
	Time    int64            `json:"time"`
	Height  int32            `json:"height"`
	Wtxid   chainhash.Hash   `json:"wtxid"`
	Fees    fees             `json:"fees"`
	Depends []chainhash.Hash `json:"depends"`
}

func (a *API) describeEntry(desc *mempool.TxDesc) mempoolEntry {
	entry := mempoolEntry{
		mempool.GetTxVirtualSize(desc.Tx), blockchain.GetTransactionWeight(desc.Tx), desc.Added.Unix(), desc.Height,
		desc.Tx.MsgTx().WitnessHash(), fees{amount(desc.Fee)}, []chainhash.Hash{},
	}
	for _, in := range desc.Tx.MsgTx().TxIn {
		if parent := in.PreviousOutPoint.Hash; a.Full.Ledger.MempoolTx(parent) != nil && !slices.Contains(entry.Depends, parent) {
			entry.Depends = append(entry.Depends, parent)
		}
	}
	return entry
}

func (a *API) getRawMempool(_ context.Context, p struct {
	Verbose level `json:"verbose,omitempty"`
},
) (json.RawMessage, error) {
	txids, entries := []string{}, map[string]mempoolEntry{}
	for _, desc := range a.Full.Ledger.Mempool() {
		if txids = append(txids, desc.Tx.Hash().String()); p.Verbose > 0 {
			entries[desc.Tx.Hash().String()] = a.describeEntry(desc)
		}
	}
	if p.Verbose > 0 {
		return json.Marshal(entries)
	}
	return json.Marshal(txids)
}

func (a *API) getMempoolEntry(_ context.Context, p struct {
	Txid hash `json:"txid"`
},
) (mempoolEntry, error) {
	for _, desc := range a.Full.Ledger.Mempool() {
		if hash(*desc.Tx.Hash()) == p.Txid {
			return a.describeEntry(desc), nil
		}
	}
	return mempoolEntry{}, rpc.Fail(rpc.CodeNotFound, "Transaction not in mempool")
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
}

func (a *API) getMempoolInfo(context.Context, rpc.None) (mempoolInfo, error) {
	info := mempoolInfo{Loaded: true, Max: ledger.MaxMempoolBytes, MinFee: max(relayFee, amount(a.Full.Ledger.MempoolFloor())), RelayFee: relayFee}
	for _, desc := range a.Full.Ledger.Mempool() {
		info.Size, info.TotalFee = info.Size+1, info.TotalFee+amount(desc.Fee)
		info.Bytes, info.Usage = info.Bytes+mempool.GetTxVirtualSize(desc.Tx), info.Usage+desc.Tx.MsgTx().SerializeSize()
	}
	return info, nil
}

type acceptance struct {
	Txid    chainhash.Hash `json:"txid"`
	Wtxid   chainhash.Hash `json:"wtxid"`
	Allowed bool           `json:"allowed"`
	VSize   int64          `json:"vsize,omitempty"`
	Fees    *fees          `json:"fees,omitempty"`
	Reason  string         `json:"reject-reason,omitempty"`
}

func (a *API) testMempoolAccept(_ context.Context, p struct {
	Raw     []hexBytes `json:"rawtxs"`
	MaxRate *feeLimit  `json:"maxfeerate,omitempty"`
},
) ([]acceptance, error) {
	results := []acceptance{}
	for _, raw := range p.Raw {
		tx, err := parseTx(raw)
		if err != nil {
			return nil, err
		}
		result := acceptance{Txid: tx.TxHash(), Wtxid: tx.WitnessHash()}
		switch fee, size, err := a.Full.Ledger.TestTx(tx); {
		case err != nil:
			result.Reason = err.Error()
		case p.MaxRate.exceeded(fee, size):
			result.Reason = "max-fee-exceeded"
		default:
			result.Allowed, result.VSize, result.Fees = true, size, &fees{amount(fee)}
		}
		results = append(results, result)
	}
	return results, nil
}

// A feeLimit is the most that 1,000 virtual bytes may cost, or 0 for no limit. Older
// clients send a boolean: whether to allow high fees.
type feeLimit amount

const defaultFeeLimit feeLimit = 10_000_000

func (l *feeLimit) UnmarshalJSON(data []byte) error {
	if limit, isBool := map[string]feeLimit{"true": 0, "false": defaultFeeLimit}[string(data)]; isBool {
		*l = limit
		return nil
	}
	return (*amount)(l).UnmarshalJSON(data)
}

func (l *feeLimit) exceeded(fee, size int64) bool {
	limit := orDefault(l, defaultFeeLimit)
	return limit > 0 && fee*1000/size > int64(limit)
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
