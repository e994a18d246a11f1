package p2p_test

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/spar-node/spar/internal/test/memnet"
	"github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// deadEnds returns addresses, made from a pattern, that are silent to a host, that refuse it, and
// that have another node.
func (w *world) deadEnds(host *member, pattern string) []multiaddr.Multiaddr {
	silent, closed, other := w.at(fmt.Sprintf(pattern, 7)).knowing(), w.at(fmt.Sprintf(pattern, 8)), w.at(fmt.Sprintf(pattern, 9)).knowing()
	w.Wires.Partition([]*memnet.Host{host.machine}, []*memnet.Host{silent.machine})
	return slices.Concat(silent.Addrs, closed.Addrs, other.Addrs)
}

func entries(id peer.ID, addrs []multiaddr.Multiaddr) (list []peer.AddrInfo) {
	for _, addr := range addrs {
		list = append(list, peer.AddrInfo{ID: id, Addrs: []multiaddr.Multiaddr{addr}})
	}
	return list
}

func TestOneWorkingAddressOfAPeerIsEnough(t *testing.T) {
	for _, way := range []string{"named", "bootstrap", "discovered", "discovered in one group"} {
		for place := range 4 {
			t.Run(fmt.Sprint(way, place), func(t *testing.T) {
				inWorld(t, func(w *world) {
					host, server, pattern := w.apart(), w.at("241.1.0.1").serve(), "242.%d.0.1"
					if way == "discovered in one group" {
						pattern = "241.1.0.%d"
					}
					known := entries(server.id(), slices.Insert(w.deadEnds(host, pattern), place, server.Addrs[0]))
					switch way {
					case "named":
						host.knowing()
						for _, info := range known {
							host.AddPeer(info)
						}
					case "bootstrap":
						w.Network.Bootstrap = known
						host.knowing()
					default:
						host.start(p2p.Discovery{Remembered: known})
					}
					if !nettest.Within(2*time.Second, func() bool { return host.IsPeer(server.id()) && host.Dialled(server.id()) }) {
						w.T.Error("it is not reached")
					}
					if got := host.DialledPeers(); way != "named" && (len(got) != 1 || got[0].Group != "241.1.0.0/16") {
						w.T.Errorf("the slots are %+v", got)
					}
				})
			})
		}
	}
}

func TestAnAnchorIsFoundAtItsOtherAddress(t *testing.T) {
	inWorld(t, func(w *world) {
		server, gone := w.apart().serve(), w.apart()
		host := w.apart().start(p2p.Discovery{Anchors: entries(server.id(), gone.Addrs), Remembered: infos([]*member{server})})
		if time.Sleep(5 * time.Second); !host.IsPeer(server.id()) || !(*host.stored.Load())[0].Addrs[0].Equal(server.Addrs[0]) {
			w.T.Errorf("it has the peers %v", host.Peers())
		}
	})
}

func TestOneWorkingAddressOfAServerIsEnough(t *testing.T) {
	inWorld(t, func(w *world) {
		client, server := w.apart(), w.apart().serve()
		var dead []netip.AddrPort
		for _, addr := range w.deadEnds(client, "242.%d.0.1") {
			dead = append(dead, p2p.AddrPort(addr))
		}
		works, dialer := p2p.AddrPort(server.Addrs[0]), p2p.NewAnonymous(w.Network, &p2p.Route{Dialer: client.machine})
		for _, c := range []struct {
			addrs []netip.AddrPort
			given []string
			want  bool
		}{{append(dead[:3:3], works), nil, true}, {dead, []string{works.String()}, true}, {nil, []string{works.String()}, true}, {dead, nil, false}, {}} {
			for range 8 {
				ctx, cancel := context.WithTimeout(w.T.Context(), time.Second)
				_, _, err := dialer.Request(ctx, p2p.Server{ID: server.id(), Addrs: c.addrs, Given: c.given}, p2p.Sync, nil)
				cancel()
				if _, open := client.machine.Conns(); (err == nil) != c.want || open > 0 {
					w.T.Fatalf("%+v gives %v, and leaves %d connections", c, err, open)
				}
			}
		}
	})
}

// An address that only one operator was given would tell the server whose requests come there.
func TestAGivenAddressComesAfterTheClaimed(t *testing.T) {
	inWorld(t, func(w *world) {
		server := w.at("241.1.0.1")
		server.aliases = []string{"/ip4/241.1.0.1/tcp/2"}
		server.serve().Handle(p2p.Samples, func(ctx context.Context, _ peer.ID, _ []byte) ([]byte, error) {
			return []byte(p2p.AddrPort(p2p.Caller(ctx).LocalMultiaddr()).String()), nil
		})
		dialer := p2p.NewAnonymous(w.Network, &p2p.Route{Dialer: w.apart().machine})
		for claimed, want := range map[string]string{"241.1.0.1:1": "241.1.0.1:1", "241.1.0.1:3": "241.1.0.1:2"} {
			for range 12 {
				at, _, err := dialer.Request(w.T.Context(), p2p.Server{ID: server.id(), Addrs: []netip.AddrPort{netip.MustParseAddrPort(claimed)}, Given: []string{"241.1.0.1:2"}}, p2p.Samples, nil)
				if Check(err); string(at) != want {
					w.T.Fatalf("with %s claimed, the request came to %s", claimed, at)
				}
			}
		}
	})
}

// said counts the lines of a member's log that hold some text.
func (m *member) said(text string) (count int) {
	for _, line := range m.logs.All() {
		if strings.Contains(fmt.Sprint(line.Message, line.ContextMap()), text) {
			count++
		}
	}
	return count
}

func (m *member) warns(text string) bool { return strings.Contains(fmt.Sprint(m.Warnings()), text) }

func TestEachCauseOfAFailedDialIsToldOnce(t *testing.T) {
	for _, kind := range []string{"peer", "bootstrap peer"} {
		t.Run(kind, func(t *testing.T) {
			inWorld(t, func(w *world) {
				host, server, successor := w.apart(), w.at("241.1.0.1"), w.at("241.1.0.1")
				if kind == "peer" {
					host.start(p2p.Discovery{}, server)
				} else {
					w.Network.Bootstrap = []peer.AddrInfo{server.AddrInfo}
					host.knowing()
				}
				expect := func(cause string, times int) {
					w.T.Helper()
					if time.Sleep(2 * time.Minute); host.said(cause) != times || !host.warns(cause) || !host.warns("cannot reach the "+kind) {
						w.T.Fatalf("want %q, but it warns of %q and has logged %v", cause, host.Warnings(), host.logs.All())
					}
				}
				expect("/ip4/241.1.0.1/tcp/1: connection refused", 1)
				successor.serve()
				expect("another identity, "+successor.id().String(), 1)
				w.Wires.Partition([]*memnet.Host{host.machine}, []*memnet.Host{successor.machine})
				expect("no answer in time", 1)
				w.Wires.Heal()
				successor.stop()
				server.serve()
				if time.Sleep(time.Minute); len(host.Warnings()) > 0 {
					w.T.Errorf("connected, it warns of %q", host.Warnings())
				}
				server.stop()
				expect("connection refused", 2)
			})
		})
	}
}

func TestAHostThatWillMeetNobodySaysSo(t *testing.T) {
	inWorld(t, func(w *world) {
		light, hidden, public := w.apart().knowing(), w.at("192.168.1.1").serve(), w.apart().serve()
		if light.said("no peer to dial") != 1 || !light.warns("no peer to dial") || hidden.said("no public address") != 1 || public.logs.Len() > 0 {
			w.T.Errorf("they have logged %v, %v and %v", light.logs.All(), hidden.logs.All(), public.logs.All())
		}
		w.Network.Bootstrap = []peer.AddrInfo{light.AddrInfo}
		misled := w.apart().knowing()
		light.AddPeer(public.AddrInfo)
		if time.Sleep(time.Minute); len(light.Warnings()) > 0 || misled.said("no full node") != 1 || misled.warns("no peer to dial") {
			w.T.Errorf("with a peer it warns of %q, and with a light one under bootstrap it logs %v", light.Warnings(), misled.logs.All())
		}
	})
}

func TestAnAddressThatCannotBeDialledIsNotTakenForAName(t *testing.T) {
	inWorld(t, func(w *world) {
		for _, text := range []string{"/ip4/0.0.0.0/tcp/1", "/ip4/241.1.0.1/udp/1/quic-v1", "/ip4/241.1.0.1"} {
			host := w.apart().serve()
			host.AddPeer(peer.AddrInfo{ID: w.apart().id(), Addrs: []multiaddr.Multiaddr{multiaddr.StringCast(text)}})
			if time.Sleep(time.Minute); !host.warns(text+": ") || host.warns("the name") {
				w.T.Errorf("%s gives %q", text, host.Warnings())
			}
		}
	})
}

func TestANamedPeerWithTheHostsOwnKeyIsToldOf(t *testing.T) {
	inWorld(t, func(w *world) {
		original, clone := w.apart().serve(), w.apart()
		clone.key, clone.AddrInfo.ID = original.key, original.id()
		if clone.start(p2p.Discovery{Serve: true}, original); clone.said("identity.key") != 1 {
			w.T.Errorf("it has logged %v", clone.logs.All())
		}
	})
}
