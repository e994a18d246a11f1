// Package config holds a node's settings and the parameters of its network.
package config

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/netip"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spar-node/spar/cmt"
)

// A Network is what all nodes of one chain must agree on.
type Network struct {
	Name string

	// UndecodableRatio is α*: it sets the number of samples, and the size below
	// which a stopping set proves a code bad.
	UndecodableRatio float64

	// MaxPayload caps a block's coded payload, in bytes.
	MaxPayload int

	// SampleWindow is the time over which a light node spreads a block's
	// requests. It should be well above the time that gossip takes.
	SampleWindow time.Duration

	// ChallengeWindow is how long after accepting a block a light node still
	// heeds bad-code proofs against it.
	ChallengeWindow time.Duration

	// Regtest networks stay on loopback and allow drills.
	Regtest bool

	bitcoin chaincfg.Params
}

// Regtest returns the default network: Bitcoin's regtest with the paper's
// parameters.
func Regtest() *Network {
	return &Network{
		Name:             "regtest",
		UndecodableRatio: cmt.DefaultParams().UndecodableRatio,
		MaxPayload:       4 << 20,
		SampleWindow:     time.Second,
		ChallengeWindow:  10 * time.Minute,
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

// LoadNetwork returns the network that --network names.
func LoadNetwork(name string) (*Network, error) {
	for _, n := range []*Network{Regtest(), RegtestWeak()} {
		if n.Name == name {
			return n, nil
		}
	}
	return nil, fmt.Errorf("unknown network %q; use regtest or regtest-weak", name)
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
	sum := sha256.Sum256(fmt.Appendf(nil, "%v %g %d", n.bitcoin.GenesisHash, n.UndecodableRatio, n.MaxPayload))
	return n.Name + "-" + hex.EncodeToString(sum[:4])
}

// MayDial reports whether a node may dial an address that a peer named.
func (n *Network) MayDial(ip netip.Addr) bool { return ip.IsLoopback() }
