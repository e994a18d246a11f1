package api

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/light"
)

// Availability is the result of getavailability.
type Availability struct {
	Status chain.Status `json:"status"`
	Cause  string       `json:"cause,omitempty"` // of a pending block, if it is more than unanswered samples
	*Rejection
	*Samples
}

// A Rejection says why a block is rejected.
type Rejection struct {
	Reason     string `json:"reason"`
	ProofBytes int    `json:"proof_bytes"`
	Finding    string `json:"finding"`
	FaultBlock string `json:"fault_block"` // this block, or the ancestor that the proof is against
}

// Samples is what a light node has spent on a block, and how far it relies on the result.
type Samples struct {
	Method      string  `json:"method"` // samples, download, empty or witnesses
	Count       int     `json:"samples"`
	Confidence  float64 `json:"confidence"`
	SampleBytes int     `json:"sample_bytes"`
	WireBytes   int     `json:"wire_bytes"`

	Final      bool     `json:"final"`
	DisputedBy []string `json:"disputed_by"` // peer ids
}

func (a *API) getAvailability(_ context.Context, p blockParam) (Availability, error) {
	e, err := a.entry(p.Hash)
	if err != nil {
		return Availability{}, err
	}
	return a.Availability(e)
}

// Availability returns the verdict on a block.
func (a *API) Availability(e *chain.Entry) (Availability, error) {
	result := Availability{Status: a.Role.Status(e)}
	if state := a.Index.State(e); state.Fault != nil {
		result.Status = chain.Rejected
		size, finding := a.Index.Proofs.Evidence(state.Fault)
		result.Rejection = &Rejection{state.Reason.String(), size, finding, state.Fault.Hash.String()}
	}
	if err := cmp.Or(a.Route.Failure(), a.Route.Refusal()); err != nil && result.Status == chain.Pending {
		result.Cause = err.Error()
	}
	if a.Light == nil {
		return result, nil
	}
	if result.Status == chain.Pending && result.Cause == "" && a.Sync.OutOfReach(e) {
		result.Cause = "a peer claims the block, but no server has an address that this node may dial and that answers; name one with --connect or addnode"
	}
	receipt, err := a.Light.Receipt(e)
	result.Samples = &Samples{Method: receipt.Method.String(), Count: receipt.Samples, SampleBytes: receipt.SampleBytes, WireBytes: receipt.WireBytes}
	result.Final, result.DisputedBy = a.Light.Final(e), []string{}
	for _, id := range a.Light.DisputedBy(e) {
		result.DisputedBy = append(result.DisputedBy, id.String())
	}
	for _, doubted := range a.Index.Verdicts.Doubted() {
		if result.Status == chain.Pending && result.Cause == "" && e.Contains(doubted) {
			result.Cause = fmt.Sprintf("the samples of block %v were answered, but a dialled peer lacks it, and no server sends it whole", doubted.Hash)
		}
	}
	// Answered samples prove nothing while others are not.
	if state := a.Index.State(e); state.Available && !state.Doubted {
		result.Confidence = a.Settings.Network.Sampling().Confidence(receipt.Samples)
		if receipt.Method == light.ByDownload || receipt.Method == light.ByBeingEmpty {
			result.Confidence = 1
		}
	}
	return result, err
}
