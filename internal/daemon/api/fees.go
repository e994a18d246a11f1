package api

import (
	"context"
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/blockchain"

	"github.com/spar-node/spar/internal/daemon/fees"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

func (a *API) addFees(m *rpc.Methods) {
	rpc.Add(m, "estimatesmartfee", "The fee for 1,000 virtual bytes that is likely to confirm within so many blocks.", a.estimateSmartFee)
}

// EstimateFee returns the satoshis that 1,000 virtual bytes should pay to confirm within target
// blocks. If nothing is known, since there have been no transactions, that is the least that is relayed.
func (a *API) EstimateFee(ctx context.Context, target int, conservative bool) (rate int64, known bool, err error) {
	a.estimatorOnce.Do(func() { a.estimator = fees.New(a.Settings.Network.MaxPayload, a.records) })
	var waiting []fees.Bid
	var floor int64
	if a.Full != nil {
		sizes := a.Full.Ledger.MempoolRecordSizes()
		for _, desc := range a.Full.Ledger.Mempool() {
			waiting = append(waiting, a.estimator.Bid(desc.Fee, int(blockchain.GetTransactionWeight(desc.Tx)), sizes[*desc.Tx.Hash()]))
		}
		floor = a.Full.Ledger.MempoolFloor()
	}
	rate, known, err = a.estimator.Estimate(ctx, a.Index.Tip(), waiting, max(1, target), conservative)
	return max(rate, floor+1), known, err
}

const maxConfTarget = 1008

var errConfTarget = rpc.Fail(rpc.CodeInvalidParameter, fmt.Sprint("Invalid conf_target, must be between 1 and ", maxConfTarget))

func isConservative(mode string) (bool, error) {
	conservative, valid := map[string]bool{"": false, "unset": false, "economical": false, "conservative": true}[strings.ToLower(mode)]
	if !valid {
		return false, rpc.Fail(rpc.CodeInvalidParameter, `Invalid estimate_mode parameter, must be one of: "unset", "economical", "conservative"`)
	}
	return conservative, nil
}

type feeEstimate struct {
	Rate   amount   `json:"feerate,omitempty"`
	Errors []string `json:"errors,omitempty"`
	Blocks int      `json:"blocks"`
}

func (a *API) estimateSmartFee(ctx context.Context, p struct {
	Target int    `json:"conf_target"`
	Mode   string `json:"estimate_mode,omitempty"`
},
) (feeEstimate, error) {
	conservative, err := isConservative(p.Mode)
	if p.Target < 1 || p.Target > maxConfTarget {
		return feeEstimate{}, errConfTarget
	} else if err != nil {
		return feeEstimate{}, err
	}
	rate, known, err := a.EstimateFee(ctx, p.Target, conservative)
	if !known {
		return feeEstimate{Errors: []string{"Insufficient data or no feerate found"}}, err
	}
	return feeEstimate{Rate: amount(rate), Blocks: p.Target}, err
}
