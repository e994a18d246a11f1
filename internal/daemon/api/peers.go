package api

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

func (a *API) addPeers(m *rpc.Methods) {
	rpc.Add(m, "getpeerinfo", "The connected peers. Sampling connections are not peers.", rpc.Getter(a.PeerInfo))
	rpc.Add(m, "getnetworkinfo", "The node's version and connections.", rpc.Getter(a.networkInfo))
	rpc.Add(m, "getnettotals", "The bytes that the node has sent and received, and what for.", rpc.Getter(a.NetTotals))
	rpc.Add(m, "getconnectioncount", "The number of connected peers.", rpc.Getter(func() int { return len(a.Host.Peers()) }))
	rpc.Add(m, "addnode", `Keep a peer connected ("add" or "onetry"), or stop doing so ("remove"). The address is as for --connect; to remove a peer, its id is enough.`, a.addNodeMethod)
	rpc.Add(m, "disconnectnode", "Disconnect a peer and stop redialling it. Give its id, or its address as getpeerinfo has it.", a.disconnectNode)
}

// PeerInfo is an element of getpeerinfo's result.
type PeerInfo struct {
	ID           int         `json:"id"`
	Address      string      `json:"addr"`
	Inbound      bool        `json:"inbound"`
	Role         config.Role `json:"role"`
	SyncedBlocks int32       `json:"synced_blocks"` // the height that it claims, or −1

	// What Bitcoin Core would say of a peer in that role.
	Services     string   `json:"services"`
	ServiceNames []string `json:"servicesnames"`
	Relays       bool     `json:"relaytxes"`
	Connection   string   `json:"connection_type"`

	// On a light node, for a full peer that it has dialled: counts, disputes or ignored.
	Witness string `json:"witness,omitempty"`
}

// PeerInfo describes the connected peers.
func (a *API) PeerInfo() []PeerInfo {
	infos, witnesses := []PeerInfo{}, a.witnessStates()
	for i, p := range a.Host.Peers() {
		info := PeerInfo{ID: i, Address: p.Address.String() + "/p2p/" + p.ID.String(), Inbound: p.Inbound, Role: a.Sync.Role(p.ID), SyncedBlocks: -1, Witness: witnesses[p.ID]}
		if tips := a.Sync.ClaimedTips(p.ID); len(tips) > 0 {
			info.SyncedBlocks = tips[0].Height
		}
		info.Services, info.ServiceNames = servicesOf(info.Role)
		info.Relays, info.Connection = info.Role == config.Full, "outbound-full-relay"
		if p.Inbound {
			info.Connection = "inbound"
		} else if a.Host.Chosen(p.ID) {
			info.Connection = "manual"
		}
		infos = append(infos, info)
	}
	return infos
}

func servicesOf(role config.Role) (bits string, names []string) {
	if role != config.Full {
		return fmt.Sprintf("%016x", 0), []string{}
	}
	return fmt.Sprintf("%016x", uint64(wire.SFNodeNetwork|wire.SFNodeWitness)), []string{"NETWORK", "WITNESS"}
}

func (a *API) witnessStates() map[peer.ID]string {
	if a.Light == nil {
		return nil
	}
	states := make(map[peer.ID]string)
	for _, w := range a.Light.Witnesses() {
		switch {
		case !w.Counts:
			states[w.ID] = "ignored"
		case w.Disputed != nil:
			states[w.ID] = "disputes"
		default:
			states[w.ID] = "counts"
		}
	}
	return states
}

type networkInfo struct {
	Version      int            `json:"version"`
	SubVersion   string         `json:"subversion"`
	Protocol     int            `json:"protocolversion"`
	Active       bool           `json:"networkactive"`
	Connections  int            `json:"connections"`
	Inbound      int            `json:"connections_in"`
	Outbound     int            `json:"connections_out"`
	RelayFee     amount         `json:"relayfee"`
	Increment    amount         `json:"incrementalfee"`
	Services     string         `json:"localservices"`
	ServiceNames []string       `json:"localservicesnames"`
	Relays       bool           `json:"localrelay"`
	TimeOffset   int            `json:"timeoffset"` // peers' clocks move nothing
	Networks     []reach        `json:"networks"`
	Addresses    []localAddress `json:"localaddresses"`
	Warnings     []string       `json:"warnings"`
}

type reach struct {
	Name      string `json:"name"`
	Limited   bool   `json:"limited"`
	Reachable bool   `json:"reachable"`
	Proxy     string `json:"proxy"`
	Isolates  bool   `json:"proxy_randomize_credentials"`
}

type localAddress struct {
	Address string `json:"address"`
	Port    uint16 `json:"port"`
	Score   int    `json:"score"`
}

// dialect is the release of Bitcoin Core whose RPC this is. Clients choose their calls by it.
const dialect = 28

func (a *API) networkInfo() networkInfo {
	info := networkInfo{
		Version: 10000 * dialect, SubVersion: fmt.Sprintf("/Satoshi:%d.0.0/SPAR:%s/", dialect, config.Version()), Protocol: 2, Active: true,
		RelayFee: relayFee, Increment: relayFee, Relays: a.Full != nil, Addresses: []localAddress{}, Warnings: a.Warnings(),
	}
	info.Services, info.ServiceNames = servicesOf(a.Settings.Role)
	for _, name := range []string{"ipv4", "ipv6"} {
		info.Networks = append(info.Networks, reach{name, false, true, a.Settings.Proxy, a.Settings.Proxy != ""})
	}
	if external, err := netip.ParseAddrPort(a.Settings.ExternalAddr); err == nil {
		info.Addresses = append(info.Addresses, localAddress{external.Addr().String(), external.Port(), 1})
	}
	for _, p := range a.Host.Peers() {
		if info.Connections++; p.Inbound {
			info.Inbound++
		}
	}
	info.Outbound = info.Connections - info.Inbound
	return info
}

func (a *API) addNodeMethod(_ context.Context, p struct {
	Node    string `json:"node"`
	Command string `json:"command"`
},
) (*rpc.Null, error) {
	if p.Command == "remove" {
		id, err := a.parsePeerID(p.Node)
		if err != nil {
			return nil, err
		}
		return nil, a.removePeer(id)
	}
	info, err := a.Settings.ParsePeer(p.Node)
	if err != nil {
		return nil, rpc.Wrap(rpc.CodeInvalidParameter, err)
	}
	if p.Command != "add" && p.Command != "onetry" {
		return nil, rpc.Fail(rpc.CodeInvalidParameter, `command must be "add", "onetry" or "remove"`)
	}
	a.Host.AddPeer(info)
	return nil, nil
}

func (a *API) disconnectNode(_ context.Context, p struct {
	Address string `json:"address"`
},
) (*rpc.Null, error) {
	id, err := a.parsePeerID(p.Address)
	if err != nil {
		return nil, err
	}
	if !a.Host.IsPeer(id) {
		return nil, rpc.Fail(rpc.CodeNotConnected, "Node not found in connected nodes")
	}
	return nil, a.removePeer(id)
}

// parsePeerID takes a peer's address, or its id alone.
func (a *API) parsePeerID(text string) (peer.ID, error) {
	if id, err := peer.Decode(text); err == nil {
		return id, nil
	}
	info, err := a.Settings.ParsePeer(text)
	if err != nil {
		return "", rpc.Wrap(rpc.CodeInvalidParameter, err)
	}
	return info.ID, nil
}

func (a *API) removePeer(id peer.ID) error {
	if a.Light != nil {
		return a.Light.RemovePeer(id)
	}
	return a.Host.RemovePeer(id)
}
