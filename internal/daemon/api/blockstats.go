package api

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

// entryAt returns the block that a hash names, or a height of the accepted chain.
func (a *API) entryAt(hashOrHeight json.RawMessage) (*chain.Entry, error) {
	var height int32
	if json.Unmarshal(hashOrHeight, &height) != nil {
		var h hash
		if err := rpc.Decode("hash_or_height", hashOrHeight, &h); err != nil {
			return nil, err
		}
		return a.entry(h)
	}
	tip := a.Index.Tip()
	if height < 0 {
		return nil, rpc.Fail(rpc.CodeInvalidParameter, fmt.Sprintf("Target block height %d is negative", height))
	} else if height > tip.Height {
		return nil, rpc.Fail(rpc.CodeInvalidParameter, fmt.Sprintf("Target block height %d after current tip %d", height, tip.Height))
	}
	return tip.Ancestor(height), nil
}

func (a *API) getBlockStats(ctx context.Context, p struct {
	Block json.RawMessage `json:"hash_or_height"`
	Names []string        `json:"stats,omitempty"`
},
) (map[string]json.RawMessage, error) {
	e, err := a.entryAt(p.Block)
	if err != nil {
		return nil, err
	}
	block, err := a.block(ctx, e)
	if err != nil {
		return nil, err
	}
	records, err := a.records(ctx, e)
	if err != nil {
		return nil, err
	}
	counts := countBlock(block, records)
	counts["height"], counts["time"], counts["mediantime"] = int64(e.Height), e.Bitcoin.Timestamp.Unix(), e.MedianTime().Unix()
	if counts["subsidy"] = blockchain.CalcBlockSubsidy(e.Height, a.bitcoin); e.Parent == nil { // its coin cannot be spent
		counts["utxo_increase_actual"], counts["utxo_size_inc_actual"] = 0, 0
	}
	all := map[string]json.RawMessage{"blockhash": fmt.Appendf(nil, `"%v"`, e.Hash)}
	for name, count := range counts {
		all[name] = fmt.Append(nil, count)
	}
	if all["feerate_percentiles"], err = json.Marshal(ratePercentiles(records, counts["total_weight"])); len(p.Names) == 0 {
		return all, err
	}
	chosen := map[string]json.RawMessage{}
	for _, name := range p.Names {
		if chosen[name] = all[name]; all[name] == nil {
			return nil, rpc.Fail(rpc.CodeInvalidParameter, "Invalid selected statistic '"+name+"'")
		}
	}
	return chosen, err
}

// rateOf is in satoshis for each virtual byte.
func rateOf(r *payload.Record) int64 {
	return r.Fee() * blockchain.WitnessScaleFactor / int64(r.Weight())
}

// countBlock leaves the coinbase out of all but the counts of transactions and outputs.
func countBlock(block *wire.MsgBlock, records []*payload.Record) map[string]int64 {
	counts := map[string]int64{"txs": int64(len(block.Transactions))}
	for _, name := range []string{"ins", "outs", "total_out", "total_size", "total_weight", "totalfee", "swtxs", "swtotal_size", "swtotal_weight", "utxo_increase_actual", "utxo_size_inc_actual"} {
		counts[name] = 0
	}
	coin := func(out *wire.TxOut, change int64) {
		const overhead = 41 // Bitcoin Core's, for a coin's outpoint and height
		size := change * int64(overhead+out.SerializeSize())
		counts["utxo_increase"] += change
		counts["utxo_size_inc"] += size
		if change < 0 || !txscript.IsUnspendable(out.PkScript) {
			counts["utxo_increase_actual"] += change
			counts["utxo_size_inc_actual"] += size
		}
	}
	for i, tx := range block.Transactions {
		for _, out := range tx.TxOut {
			coin(out, 1)
			if counts["outs"]++; i > 0 {
				counts["total_out"] += out.Value
			}
		}
	}
	series := map[string][]int64{"fee": nil, "feerate": nil, "txsize": nil}
	for _, r := range records {
		size, weight := int64(r.Tx.MsgTx().SerializeSize()), int64(r.Weight())
		for name, value := range map[string]int64{"fee": r.Fee(), "feerate": rateOf(r), "txsize": size} {
			series[name] = append(series[name], value)
		}
		for _, spend := range r.Spends {
			coin(&spend.Output, -1)
		}
		counts["ins"] += int64(len(r.Spends))
		counts["totalfee"] += r.Fee()
		counts["total_size"] += size
		if counts["total_weight"] += weight; r.Tx.HasWitness() {
			counts["swtxs"]++
			counts["swtotal_size"] += size
			counts["swtotal_weight"] += weight
		}
	}
	for name, values := range series {
		if slices.Sort(values); len(values) == 0 {
			values = []int64{0}
		}
		last := len(values) - 1
		if counts["min"+name], counts["max"+name] = values[0], values[last]; name != "feerate" {
			counts["median"+name] = (values[last/2] + values[(last+1)/2]) / 2
		}
	}
	txs := int64(max(1, len(records)))
	counts["avgfee"], counts["avgtxsize"] = counts["totalfee"]/txs, counts["total_size"]/txs
	counts["avgfeerate"] = counts["totalfee"] * blockchain.WitnessScaleFactor / max(1, counts["total_weight"])
	return counts
}

// ratePercentiles are by weight.
func ratePercentiles(records []*payload.Record, total int64) (rates [5]int64) {
	var weight int64
	percents, next := [...]int64{10, 25, 50, 75, 90}, 0
	for _, r := range slices.SortedFunc(slices.Values(records), func(a, b *payload.Record) int { return cmp.Compare(rateOf(a), rateOf(b)) }) {
		for weight += int64(r.Weight()); next < len(percents) && 100*weight >= percents[next]*total; next++ {
			rates[next] = rateOf(r)
		}
	}
	return rates
}
