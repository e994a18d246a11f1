package p2p_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/test/memnet"
	"github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// sampledInTime requires that a light node samples a new block in about one window, and never pends it.
func sampledInTime(n *nettest.Net, full, light *nettest.Node) {
	n.AwaitTip(full.Mine(2), light)
	block := full.MinePaying(1)
	nettest.Within(n.Network.SampleWindow*3/2, func() bool {
		return light.Verdict(block) == "available" || light.Verdict(block) == "pending"
	})
	if verdict := light.Verdict(block); verdict != "available" || Must(light.Light.Receipt(light.Index.Tip())).Samples != 35 {
		n.T.Errorf("the block is %s", verdict)
	}
}

func offRegtest(t *testing.T) *config.Network {
	network := nettest.QuickRegtest(t)
	network.Regtest, network.SampleWindow = false, 10*time.Second
	return network
}

// Without private-addresses, a full node on this machine has no address to claim.
func TestAPeerThatTheOperatorGaveIsSampled(t *testing.T) {
	for _, way := range []string{"connect", "bootstrap"} {
		t.Run(way, func(t *testing.T) {
			nettest.Virtual(t, offRegtest(t), func(n *nettest.Net) {
				full := n.Full()
				sampledInTime(n, full, n.Light(nettest.AlwaysSampling, func(s *config.Settings) {
					if way == "connect" {
						s.Connect = []string{full.Address()}
						return
					}
					s.Network = new(*n.Network)
					s.Network.Bootstrap = []peer.AddrInfo{Must(s.ParsePeer(full.Address()))}
				}))
			})
		})
	}
}

func TestAPeerThatHasConnectedIsSampledOnceItIsNamed(t *testing.T) {
	nettest.Virtual(t, offRegtest(t), func(n *nettest.Net) {
		light := n.Light(nettest.AlwaysSampling)
		full := n.Full(nettest.To(light))
		full.Mine(2)
		block := full.MinePaying(1)
		n.Await(block, "pending", light)
		if cause := Must(light.Availability(light.Index.Lookup(block.Hash))).Cause; !strings.Contains(cause, "no server has an address") {
			n.T.Errorf("the cause is %q", cause)
		}
		light.Connect(full)
		if !nettest.Within(2*n.Network.SampleWindow, func() bool { return light.Verdict(block) == "available" }) {
			n.T.Error("the block stays pending")
		}
	})
}

func TestAnUnreachableAddressOfAServerDelaysNoBlock(t *testing.T) {
	network := offRegtest(t)
	network.PrivateAddresses = true
	nettest.Virtual(t, network, func(n *nettest.Net) {
		firewall := n.Wires.NewHost()
		listener := Must(firewall.Listen(1))
		defer func() { Check(listener.Close()) }()
		full := n.Full(func(s *config.Settings) { s.ExternalAddr = netip.AddrPortFrom(firewall.IP, 1).String() })
		light := n.Light(nettest.AlwaysSampling)
		n.Wires.Partition([]*memnet.Host{light.Machine}, []*memnet.Host{firewall})
		light.Host.AddPeer(Must(light.Settings.ParsePeer(full.Host.Addresses()[1])))
		sampledInTime(n, full, light)
	})
}
