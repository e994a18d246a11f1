package p2p_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/test/memnet"
	"github.com/spar-node/spar/p2p"
)

func TestOneSlotForEachGroup(t *testing.T) {
	for _, c := range []struct {
		pattern string
		private bool
		want    int
	}{
		{"241.1.%d.1", false, 1},
		{"241.%d.1.1", false, 8},
		{"3fff:1:%d::1", false, 1},
		{"3fff:%d::1", false, 8},
		{"192.168.1.%d", true, 8},
		{"127.0.0.%d", true, 8},
		{"192.168.2.%d", false, 0},
	} {
		t.Run(c.pattern, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.Network.PrivateAddresses = c.private
				var servers []*member
				for i := range 12 {
					servers = append(servers, w.at(fmt.Sprintf(c.pattern, i+1)).serve())
				}
				host := w.apart().knowing(servers...)
				host.expect(time.Minute, c.want, "servers", servers...)
				if got := len(host.Peers()); got != c.want {
					w.T.Errorf("it is connected to %d, want %d", got, c.want)
				}
			})
		})
	}
}

func TestNodesFormAMeshFromOneBootstrapPeer(t *testing.T) {
	inWorld(t, func(w *world) {
		first := w.apart().serve()
		w.Network.Bootstrap = []peer.AddrInfo{first.AddrInfo}
		servers := append(w.servers(20), first)
		time.Sleep(time.Minute)
		late := []*member{w.apart().serve(), w.apart().knowing()}
		for _, m := range late {
			m.expect(5*time.Second, 8, "a late joiner's peers", append(servers, late[0])...)
		}
		time.Sleep(11 * time.Minute) // the DHT has refreshed its table
		for _, m := range slices.Concat(servers, late) {
			all := m.Peers()
			outbound := slices.DeleteFunc(slices.Clone(all), func(p p2p.Peer) bool { return p.Inbound })
			if len(all) < 8 || len(outbound) > 8 {
				w.T.Errorf("%v has %d peers, and has dialled %d", m.machine.IP, len(all), len(outbound))
			}
		}
	})
}

func TestDiscoveryPassesOverAPeerThatTheOperatorHasRemoved(t *testing.T) {
	inWorld(t, func(w *world) {
		servers := w.servers(3)
		w.Network.Bootstrap = infos(servers)
		host := w.apart().knowing()
		host.expect(time.Minute, 3, "servers", servers...)
		if err := host.RemovePeer(servers[0].AddrInfo.ID); err != nil {
			w.T.Fatal(err)
		}
		if time.Sleep(10 * time.Minute); host.Dialled(servers[0].AddrInfo.ID) {
			w.T.Error("it is dialled again")
		}
		host.AddPeer(servers[0].AddrInfo)
		host.expect(time.Minute, 3, "servers, with one named", servers...)
	})
}

func TestNamedPeersTakeNoSlot(t *testing.T) {
	inWorld(t, func(w *world) {
		servers, neighbour, absent := w.servers(8), w.at("240.1.0.2").serve(), w.apart()
		host := w.apart().start(p2p.Discovery{Remembered: infos(servers)}, neighbour, absent)
		host.expect(time.Minute, 10, "named and discovered peers", append(servers, neighbour, absent)...)
		for _, want := range []p2p.DialledPeer{{ID: absent.id(), Named: true}, {ID: servers[0].id(), Group: "240.1.0.0/16"}} {
			if !slices.Contains(host.DialledPeers(), want) {
				w.T.Errorf("%+v is not listed", want)
			}
		}

		spare := w.apart().start(p2p.Discovery{Serve: true}, neighbour)
		host.expect(2*time.Minute, 0, "a ninth server", spare)
		host.AddPeer(servers[0].AddrInfo)
		host.expect(time.Minute, 2, "once an anchor is named", spare, servers[0])
		if got := len(host.DialledPeers()); got != 11 {
			w.T.Errorf("%d peers are listed, want 11", got)
		}
	})
}

func TestConnectingMakesNoDialledPeer(t *testing.T) {
	inWorld(t, func(w *world) {
		host, friend := w.apart().serve(), w.apart().serve()
		stranger := w.apart().start(p2p.Discovery{Serve: true}, host, friend)
		host.expect(11*time.Minute, 0, "a stranger and its friend", stranger, friend)
		if !host.IsPeer(stranger.id()) || host.Dialled(stranger.id()) {
			w.T.Error("the stranger is not just a peer")
		}

		// The control: a dialled peer is asked for its friends.
		host, friend = w.apart().serve(), w.apart().knowing()
		server := w.apart().serve()
		named := w.apart().start(p2p.Discovery{Serve: true}, server, friend)
		time.Sleep(time.Second)
		host.AddPeer(named.AddrInfo)
		host.expect(time.Minute, 2, "a named peer and its friend", named, server)
	})
}

// A key is named with an address in a free group. While that dial hangs, it connects from elsewhere.
func TestBorrowedAddressWinsNoSlot(t *testing.T) {
	for name, want := range map[string]int{"borrowed": 0, "own": 1} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				host, stranger, bystander := w.apart(), w.apart().serve(), w.apart().serve()
				told := stranger.AddrInfo
				if name == "borrowed" {
					told.Addrs = bystander.Addrs
				}
				w.Wires.Partition([]*memnet.Host{host.machine}, []*memnet.Host{bystander.machine})
				host.start(p2p.Discovery{Remembered: []peer.AddrInfo{told}})
				time.Sleep(time.Second)
				stranger.AddPeer(host.AddrInfo)
				host.expect(time.Second, want, "during the dial", stranger)
				host.expect(5*time.Minute, want, "after it", stranger)
				if !host.IsPeer(stranger.id()) {
					w.T.Error("it is no peer at all")
				}
			})
		})
	}
}

func TestOnlyFullNodesGetSlots(t *testing.T) {
	inWorld(t, func(w *world) {
		full, light := w.apart().serve(), w.apart().knowing()
		host := w.apart().knowing(full, light)
		host.expect(time.Minute, 0, "a light node", light)
		host.expect(0, 1, "a full node", full)
	})
}

// On a network of private addresses the table takes everyone, which is the control.
func TestCrowdDoesNotHideWhomAnHonestPeerKnows(t *testing.T) {
	for _, private := range []bool{false, true} {
		t.Run(fmt.Sprint("private ", private), func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.Network.PrivateAddresses = private
				guide := w.apart().serve()
				for i := range 100 {
					w.at(fmt.Sprintf("241.1.%d.1", i)).start(p2p.Discovery{Serve: true}, guide)
				}
				time.Sleep(time.Second / 4)
				var honest []*member
				for range 7 {
					honest = append(honest, w.apart().start(p2p.Discovery{Serve: true}, guide))
				}
				time.Sleep(time.Second / 5) // before they look for each other
				host := w.apart().start(p2p.Discovery{Remembered: infos([]*member{guide})})
				time.Sleep(time.Second)
				// The guide and the crowd have a slot each.
				if got := len(host.dialledAmong(honest...)); (got >= 6) == private {
					w.T.Errorf("it has found %d of the honest", got)
				}
			})
		})
	}
}

func TestALightNodeTakesNoSeatsBeyondItsSlots(t *testing.T) {
	inWorld(t, func(w *world) {
		first := w.apart().serve()
		w.Network.Bootstrap = []peer.AddrInfo{first.AddrInfo}
		servers := append(w.servers(15), first)
		time.Sleep(time.Minute)
		light := w.apart().knowing()
		time.Sleep(25 * time.Minute)
		if seats := slices.DeleteFunc(servers, func(m *member) bool { return !m.IsPeer(light.id()) }); len(seats) != 8 {
			w.T.Errorf("it has a seat on %d of 16 full nodes", len(seats))
		}
	})
}

func TestACrowdedGroupGivesUpItsSeats(t *testing.T) {
	inWorld(t, func(w *world) {
		host := w.apart().knowing()
		for i := range p2p.LightLimits.Peers + 1 {
			w.at(fmt.Sprint("241.1.0.", 1+i)).start(p2p.Discovery{}, host)
			time.Sleep(time.Second)
		}
		late := w.apart().start(p2p.Discovery{}, host)
		if time.Sleep(time.Minute); !host.IsPeer(late.id()) || len(host.Peers()) != p2p.LightLimits.Peers {
			w.T.Errorf("of %d peers, the newcomer is one: %v", len(host.Peers()), host.IsPeer(late.id()))
		}
	})
}
