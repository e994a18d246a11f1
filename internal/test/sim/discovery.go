package sim

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// discoveredPeers is how many peers a node dials beyond those that it names.
const discoveredPeers = 8

// openUp gives a network discovery, which regtest lacks. Its rogues then discover too.
func openUp(network *config.Network) { network.Regtest, network.PrivateAddresses = false, true }

func (w *world) discovers() bool { return !w.Network.Regtest }

// named reports whether the node was told of its peer, and has not discovered it.
func (l *link) named() bool { return len(l.node.Settings.Connect) > 0 }

// bootstrapping turns the peers that earlier options have named into bootstrap addresses.
func bootstrapping(s *config.Settings) {
	network := *s.Network
	network.Bootstrap = make([]peer.AddrInfo, len(s.Connect))
	for i, address := range s.Connect {
		network.Bootstrap[i] = Must(s.ParsePeer(address))
	}
	s.Network, s.Connect = &network, nil
}

// introduction draws whether a new node names its peers or has to discover them. Only one that can reach
// its honest peers at once does that: of any other, nothing says when it is to find them.
func (w *world) introduction(d dice, honest []*member) (how string, option nettest.Option) {
	present := len(honest) > 0 && len(w.cuts) == 0
	for _, m := range honest {
		present = present && !m.down
	}
	if w.discovers() && present && !d.oneIn(3) {
		return "bootstraps from", bootstrapping
	}
	return "dials", func(*config.Settings) {}
}
