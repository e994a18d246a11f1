package api

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"sync/atomic"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/base/descriptor"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

// maxScanScripts bounds a scan's memory.
const maxScanScripts = 1_000_000

// A scanObject is a descriptor, and the indices that its wildcard takes.
type scanObject struct {
	text     string
	from, to int64
}

func (o *scanObject) UnmarshalJSON(data []byte) error {
	if o.to = 1000; json.Unmarshal(data, &o.text) == nil {
		return nil
	}
	var fields struct {
		Desc  *string
		Range json.RawMessage
	}
	var pair []int64
	fault := ""
	switch {
	case json.Unmarshal(data, &fields) != nil:
		fault = "Scan object needs to be either a string or an object"
	case fields.Desc == nil:
		fault = "Descriptor needs to be provided in scan object"
	case fields.Range == nil || json.Unmarshal(fields.Range, &o.to) == nil:
	case json.Unmarshal(fields.Range, &pair) != nil || len(pair) != 2:
		fault = "Range must be specified as end or as [begin,end]"
	case pair[0] > pair[1]:
		fault = "Range specified as [begin,end] must not have begin after end"
	default:
		o.from, o.to = pair[0], pair[1]
	}
	switch {
	case fault != "":
	case o.from < 0:
		fault = "Range should be greater or equal than 0"
	case o.to < 0 || o.to > math.MaxInt32:
		fault = "End of range is too high"
	case o.to-o.from >= maxScanScripts:
		fault = "Range is too large"
	default:
		o.text = *fields.Desc
		return nil
	}
	return rpc.Fail(rpc.CodeInvalidParameter, fault)
}

// A scan is the one scantxoutset that is under way.
type scan struct {
	abort   context.CancelCauseFunc
	percent atomic.Int32
}

var errScanAborted = errors.New("the scan was aborted")

func (a *API) scanTxOutSet(ctx context.Context, p struct {
	Action  string       `json:"action"`
	Objects []scanObject `json:"scanobjects,omitempty"`
},
) (json.RawMessage, error) {
	switch running := a.scanning.Load(); {
	case p.Action == "status" && running == nil:
		return json.RawMessage("null"), nil
	case p.Action == "status":
		return json.Marshal(map[string]int32{"progress": running.percent.Load()})
	case p.Action == "abort":
		if running != nil {
			running.abort(errScanAborted)
		}
		return json.Marshal(running != nil)
	case p.Action != "start":
		return nil, rpc.Fail(rpc.CodeInvalidParameter, "Invalid action '"+p.Action+"'")
	case p.Objects == nil:
		return nil, rpc.Fail(rpc.CodeMisc, "scanobjects argument is required for the start action")
	}
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	s := &scan{abort: abort}
	if !a.scanning.CompareAndSwap(nil, s) {
		return nil, rpc.Fail(rpc.CodeInvalidParameter, `Scan already in progress, use action "abort" or "status"`)
	}
	defer a.scanning.Store(nil)
	result, err := a.scanFor(ctx, s, p.Objects)
	if result.Success = err == nil; err != nil && !errors.Is(context.Cause(ctx), errScanAborted) {
		return nil, err
	}
	return json.Marshal(result)
}

type scanResult struct {
	Success bool           `json:"success"`
	Coins   int            `json:"txouts"`
	Height  int32          `json:"height"`
	Block   chainhash.Hash `json:"bestblock"`
	Found   []foundCoin    `json:"unspents"`
	Total   amount         `json:"total_amount"`
}

type foundCoin struct {
	Txid          chainhash.Hash `json:"txid"`
	Vout          uint32         `json:"vout"`
	Script        hexBytes       `json:"scriptPubKey"`
	Descriptor    string         `json:"desc"`
	Amount        amount         `json:"amount"`
	Coinbase      bool           `json:"coinbase"`
	Height        int32          `json:"height"`
	Block         chainhash.Hash `json:"blockhash"`
	Confirmations int32          `json:"confirmations"`
}

// scanFor returns what it has found so far, even if it fails.
func (a *API) scanFor(ctx context.Context, s *scan, objects []scanObject) (*scanResult, error) {
	wanted, err := a.expand(ctx, objects)
	tip := a.Index.Tip()
	result := &scanResult{Height: tip.Height, Block: tip.Hash, Found: []foundCoin{}}
	if err != nil {
		return result, err
	}
	return result, a.Full.Ledger.EachCoin(ctx, tip, func(point wire.OutPoint, coin *payload.Spend) {
		result.Coins++
		s.percent.Store(100 * int32(point.Hash[0]) / 256)
		if text, found := wanted[string(coin.Output.PkScript)]; found {
			result.Total += amount(coin.Output.Value)
			result.Found = append(result.Found, foundCoin{
				point.Hash, point.Index, coin.Output.PkScript, descriptor.WithChecksum(text), amount(coin.Output.Value),
				coin.Position == 0, coin.Height, tip.Ancestor(coin.Height).Hash, tip.Height - coin.Height + 1,
			})
		}
	})
}

// expand returns the descriptor of each script.
func (a *API) expand(ctx context.Context, objects []scanObject) (map[string]string, error) {
	scripts := map[string]string{}
	for _, o := range objects {
		d, err := descriptor.Parse(o.text, a.bitcoin)
		if err != nil {
			return nil, rpc.Wrap(rpc.CodeNotFound, err)
		} else if !d.Ranged() {
			o.to = o.from
		}
		for index := o.from; index <= o.to && ctx.Err() == nil; index++ {
			outputs, err := d.Expand(uint32(index))
			if err != nil {
				return nil, rpc.Wrap(rpc.CodeNotFound, err)
			}
			for _, out := range outputs {
				scripts[string(out.Script)] = out.Text
			}
			if len(scripts) > maxScanScripts {
				return nil, rpc.Fail(rpc.CodeInvalidParameter, "Range is too large: a scan takes a million scripts")
			}
		}
	}
	return scripts, ctx.Err()
}
