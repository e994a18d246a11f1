// Package config holds a node's settings and the parameters of its network.
package config

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/source"
)

// A Network is what all nodes of one chain must agree on.
type Network struct {
	Name string

	// UndecodableRatio is α*: a smaller stopping set proves a code bad.
	UndecodableRatio float64

	// MaxPayload caps a block's coded payload, in bytes.
	MaxPayload int

	// SymbolSize is the number of bytes in a symbol of a tree's base layer.
	SymbolSize int

	// SampleWindow is the time over which a light node spreads a block's
	// requests. It should be well above the time that gossip takes.
	SampleWindow time.Duration

	// ChallengeWindow is how long after accepting a block a light node still
	// heeds bad-code proofs against it.
	ChallengeWindow time.Duration
	// DisputeDelay is how long a full peer may have a block's parent, but not the block,
	// before a light node that has accepted it fetches it whole.
	DisputeDelay time.Duration

	// Regtest networks stay on loopback and allow drills.
	Regtest bool

	// PrivateAddresses lets nodes dial loopback and private addresses that peers name.
	PrivateAddresses bool

	Port      int // that full nodes listen on by default
	Bootstrap []peer.AddrInfo

	bitcoin chaincfg.Params
	label   string // stands in the id for a genesis block of the network's own
}

// Regtest returns the default network: Bitcoin's regtest with the paper's
// parameters.
func Regtest() *Network {
	return &Network{
		Name:             "regtest",
		UndecodableRatio: cmt.DefaultParams().UndecodableRatio,
		MaxPayload:       4 << 20,
		SymbolSize:       cmt.DefaultParams().SymbolSize,
		SampleWindow:     time.Second,
		ChallengeWindow:  10 * time.Minute,
		DisputeDelay:     10 * time.Second,
		Regtest:          true,
		bitcoin:          chaincfg.RegressionNetParams,
	}
}

// RegtestWeak returns regtest with α* raised so far that its codes count as bad.
// Codes that are bad at the real α* are too rare to drill with.
func RegtestWeak() *Network {
	n := Regtest()
	n.Name, n.UndecodableRatio = "regtest-weak", 0.25
	return n
}

func builtIn(name string) *Network {
	return map[string]*Network{Regtest().Name: Regtest(), RegtestWeak().Name: RegtestWeak()}[name]
}

// IsNetworkFile reports whether --network names a file.
func IsNetworkFile(name string) bool { return strings.ContainsAny(name, `./\`) }

// LoadNetwork returns the network that --network names.
func LoadNetwork(name string) (*Network, error) {
	if IsNetworkFile(name) {
		return loadNetworkFile(source.ExpandHome(name))
	}
	if n := builtIn(name); n != nil {
		return n, nil
	}
	return nil, fmt.Errorf("unknown network %q; use regtest, regtest-weak or FILE.toml (Bitcoin's own networks carry no commitments)", name)
}

// Sampling returns the parameters that set the number of samples. Raising α* makes a
// network stricter about its codes, and never lowers that number.
func (n *Network) Sampling() cmt.Params {
	return cmt.Params{UndecodableRatio: min(n.UndecodableRatio, cmt.DefaultParams().UndecodableRatio)}
}

// Layers returns the layers of the tree over a payload of at most the cap.
func (n *Network) Layers(payloadSize int) []cmt.Layer {
	p := cmt.DefaultParams()
	p.SymbolSize = n.SymbolSize
	layers, _ := p.Layers(payloadSize) // fails only far above any cap
	return layers
}

// MarshalJSON shows the network to spard --check.
func (n *Network) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		ID, Consensus, SampleWindow, ChallengeWindow, DisputeDelay string
		PrivateAddresses                                           bool
		Bootstrap                                                  []peer.AddrInfo
	}{n.ID(), n.consensus(), n.SampleWindow.String(), n.ChallengeWindow.String(), n.DisputeDelay.String(), n.PrivateAddresses, n.Bootstrap})
}

// Bitcoin returns a fresh copy of the Bitcoin parameters. btcd binds a copy's
// deployments to the one chain that it is given to.
func (n *Network) Bitcoin() *chaincfg.Params {
	params := n.bitcoin
	for i := range params.Deployments {
		params.Deployments[i].DeploymentStarter = chaincfg.NewMedianTimeDeploymentStarter(time.Time{})
		params.Deployments[i].DeploymentEnder = chaincfg.NewMedianTimeDeploymentEnder(time.Time{})
	}
	return &params
}

// ID tells this network from any with other consensus rules. It seeds the codes
// and prefixes the protocols.
func (n *Network) ID() string {
	sum := sha256.Sum256([]byte(n.consensus()))
	return n.Name + "-" + hex.EncodeToString(sum[:4])
}

// consensus names a later key only where it is used, so that older networks keep their ids.
func (n *Network) consensus() string {
	p := &n.bitcoin
	text := fmt.Sprintf("genesis=%v block-time=%d retarget-blocks=%d halving-blocks=%d coinbase-maturity=%d undecodable-ratio=%g max-payload=%d",
		p.GenesisHash, p.TargetTimePerBlock/time.Second, p.TargetTimespan/p.TargetTimePerBlock,
		p.SubsidyReductionInterval, p.CoinbaseMaturity, n.UndecodableRatio, n.MaxPayload)
	if n.SymbolSize != cmt.DefaultParams().SymbolSize {
		text += fmt.Sprintf(" symbol-size=%d", n.SymbolSize)
	}
	if n.label != "" {
		text += " label=" + n.label
	}
	return text
}

// sharedSpace is the carriers' private range, which IsPrivate leaves out.
var sharedSpace = netip.MustParsePrefix("100.64.0.0/10")

// MayDial reports whether a node may dial an address that a peer named. Otherwise a
// peer could aim every light node at hosts of its own network.
func (n *Network) MayDial(ip netip.Addr) bool {
	switch {
	case n.Regtest:
		return ip.IsLoopback()
	case ip.IsLoopback() || ip.IsPrivate() || sharedSpace.Contains(ip):
		return n.PrivateAddresses
	}
	return ip.IsGlobalUnicast()
}
