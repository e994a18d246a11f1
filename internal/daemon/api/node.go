package api

import (
	"context"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/progress"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

func (a *API) addNode(m *rpc.Methods) {
	rpc.Add(m, "getnodeinfo", "The node's role, addresses, privacy, and whether it is synced.", rpc.Getter(a.NodeInfo))
	rpc.Add(m, "uptime", "Seconds since the node started.", rpc.Getter(func() int { return int(time.Since(a.started).Seconds()) }))
	rpc.Add(m, "getavailability", "The verdict on a block: sampling, pending, available or rejected.", a.getAvailability)
	rpc.Add(m, "stop", "Shut the node down.", func(context.Context, rpc.None) (string, error) {
		a.Stop()
		return "spard stopping", nil
	})
}

// NodeInfo is the result of getnodeinfo.
type NodeInfo struct {
	Role      config.Role `json:"role"`
	Network   string      `json:"network"`
	Addresses []string    `json:"addresses"`
	Privacy   string      `json:"privacy"`
	Synced    bool        `json:"synced"`
	Peers     int         `json:"peers"`
	Height    int32       `json:"height"`
	Tip       string      `json:"tip"`

	CatchingUp *progress.Report `json:"catching_up,omitempty"`
	Warnings   []string         `json:"warnings"`
	Dashboard  string           `json:"dashboard"`
}

// Privacy says what the node's requests hide, and what they do not.
func (a *API) Privacy() string {
	const unlinked = "which samples belong together, by a key, connection and moment for each"
	switch {
	case a.Full != nil:
		return "none: a full node publishes its key and address"
	case a.Settings.Proxy != "":
		return "proxy: hides " + unlinked + ", and hides this node's IP address if the proxy is Tor. " +
			"Does not hide them from the proxy, or from anyone who watches both of its ends."
	}
	return "direct: hides " + unlinked + ". Does not hide this node's IP address, by which a server can link them " +
		"and fool this node alone; --proxy with Tor hides it."
}

// Warnings lists what the operator should know.
func (a *API) Warnings() []string {
	warnings := []string{}
	if err := a.Route.Failure(); err != nil {
		warnings = append(warnings, err.Error())
	}
	if rollback := a.Index.Verdicts.LastRollback(); rollback != nil {
		warnings = append(warnings, rollback.At.UTC().Format(time.RFC3339)+": "+rollback.String())
	}
	return warnings
}

// NodeInfo describes the node.
func (a *API) NodeInfo() NodeInfo {
	synced, tip := a.Role.Synced(), a.Index.Tip()
	return NodeInfo{
		Role: a.Settings.Role, Network: a.Settings.Network.Name, Addresses: a.Host.Addresses(), Privacy: a.Privacy(),
		Synced: synced, Peers: len(a.Host.Peers()), Height: tip.Height, Tip: tip.Hash.String(),
		CatchingUp: a.Progress.Report(), Warnings: a.Warnings(), Dashboard: a.DashboardLink,
	}
}

// Availability is the result of getavailability.
type Availability struct {
	Status chain.Status `json:"status"`
	Cause  string       `json:"cause,omitempty"` // of a pending block, if it lies with this node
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

// Samples is what a light node has spent on a block.
type Samples struct {
	Count       int     `json:"samples"`
	Confidence  float64 `json:"confidence"`
	SampleBytes int     `json:"sample_bytes"`
	WireBytes   int     `json:"wire_bytes"`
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
	if err := a.Route.Failure(); err != nil && result.Status == chain.Pending {
		result.Cause = err.Error()
	}
	if a.Light == nil {
		return result, nil
	}
	receipt, err := a.Light.Receipt(e)
	result.Samples = &Samples{Count: receipt.Samples, SampleBytes: receipt.SampleBytes, WireBytes: receipt.WireBytes}
	// Answered samples prove nothing while others are not.
	if a.Index.State(e).Available {
		result.Confidence = a.Settings.Network.Sampling().Confidence(receipt.Samples)
	}
	return result, err
}
