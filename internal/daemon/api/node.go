package api

import (
	"context"
	"time"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/progress"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/history"
)

func (a *API) addNode(m *rpc.Methods) {
	rpc.Add(m, "getnodeinfo", "The node's role, addresses, privacy, and whether it is synced.", rpc.Getter(a.NodeInfo))
	rpc.Add(m, "uptime", "Seconds since the node started.", rpc.Getter(func() int { return int(time.Since(a.Started).Seconds()) }))
	rpc.Add(m, "getavailability", "The verdict on a block: sampling, pending, available or rejected.", a.getAvailability)
	rpc.Add(m, "stop", "Shut the node down.", func(context.Context, stopParams) (string, error) {
		a.Stop()
		return "spard stopping", nil
	})
}

type stopParams struct {
	Wait int `json:"wait,omitempty"` // ignored; Bitcoin Core's test framework sends it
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

	Electrum string          `json:"electrum,omitempty"`
	Rescan   *history.Rescan `json:"rescan,omitempty"`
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

// NodeInfo describes the node.
func (a *API) NodeInfo() NodeInfo {
	synced, tip := a.Role.Synced(), a.Index.Tip()
	return NodeInfo{
		Role: a.Settings.Role, Network: a.Settings.Network.Name, Addresses: a.Host.Addresses(), Privacy: a.Privacy(),
		Synced: synced, Peers: len(a.Host.Peers()), Height: tip.Height, Tip: tip.Hash.String(),
		CatchingUp: a.Progress.Report(), Warnings: a.Warnings(), Dashboard: a.DashboardLink,
		Electrum: a.ElectrumAddress, Rescan: a.Tracker.Rescan(),
	}
}
