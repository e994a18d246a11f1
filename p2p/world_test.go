package p2p_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/test/memnet"
	"github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// A world is bare hosts in memory and in virtual time, on a network with discovery. Their
// addresses are reserved ones that count as public: 240.0.0.0/4 and 3fff::/20.
type world struct {
	*nettest.Net
	groups int
}

func inWorld(t *testing.T, test func(w *world)) {
	network := config.Regtest()
	network.Regtest = false
	nettest.Virtual(t, network, func(n *nettest.Net) { test(&world{Net: n}) })
}

// A member is a machine with a key, and the host that runs on it.
type member struct {
	*p2p.Host
	peer.AddrInfo
	world   *world
	machine *memnet.Host
	key     crypto.PrivKey
	stored  atomic.Pointer[[]peer.AddrInfo] // its anchors
	aliases []string                        // more addresses to listen on
	logs    *observer.ObservedLogs
}

func (w *world) at(ip string) *member {
	key, _, err := crypto.GenerateEd25519Key(rand.Reader)
	Check(err)
	m := &member{world: w, machine: w.Wires.NewHost(), key: key}
	m.machine.IP = netip.MustParseAddr(ip)
	family := "ip6"
	if m.machine.IP.Is4() {
		family = "ip4"
	}
	m.AddrInfo = peer.AddrInfo{ID: Must(peer.IDFromPrivateKey(key)), Addrs: []multiaddr.Multiaddr{multiaddr.StringCast("/" + family + "/" + ip + "/tcp/1")}}
	return m
}

// apart returns a member in a group of its own.
func (w *world) apart() *member {
	w.groups++
	return w.at(fmt.Sprintf("240.%d.0.1", w.groups))
}

// servers starts full nodes, each in a group of its own.
func (w *world) servers(count int) (started []*member) {
	for range count {
		started = append(started, w.apart().serve())
	}
	return started
}

func (m *member) id() peer.ID { return m.AddrInfo.ID }

func (m *member) serve() *member { return m.start(p2p.Discovery{Serve: true}) }

// knowing starts a light node that remembers some peers.
func (m *member) knowing(others ...*member) *member {
	return m.start(p2p.Discovery{Remembered: infos(others)})
}

func (m *member) start(d p2p.Discovery, named ...*member) *member {
	d.Remember = func([]peer.AddrInfo) error { return nil }
	d.KeepAnchors = func(anchors []peer.AddrInfo) error {
		m.stored.Store(&anchors)
		return nil
	}
	limits := p2p.LightLimits
	if d.Serve {
		limits = p2p.FullLimits
	}
	core, logs := observer.New(zap.WarnLevel)
	network := *m.world.Network // as it is now
	host := Must(p2p.New(p2p.Config{
		Network: &network, Key: m.key, Listen: append([]string{m.Addrs[0].String()}, m.aliases...), Connect: infos(named), Discovery: &d,
		Route: &p2p.Route{Dialer: m.machine}, Transport: m.machine.Transport(), Limits: limits, Log: zap.New(core), NeedsPeer: !d.Serve,
	}))
	m.world.T.Cleanup(func() { Check(host.Close()) })
	host.Handle(p2p.Sync, func(context.Context, peer.ID, []byte) ([]byte, error) { return nil, nil })
	Check(host.Start())
	m.Host, m.logs = host, logs
	return m
}

func (m *member) stop() {
	Check(m.Close())
	time.Sleep(time.Second)
}

func infos(members []*member) (list []peer.AddrInfo) {
	for _, m := range members {
		list = append(list, m.AddrInfo)
	}
	return list
}

// dialledAmong returns those of some members that DialledPeers lists.
func (m *member) dialledAmong(others ...*member) []*member {
	listed := m.DialledPeers()
	return slices.DeleteFunc(slices.Clone(others), func(other *member) bool {
		return !slices.ContainsFunc(listed, func(p p2p.DialledPeer) bool { return p.ID == other.id() })
	})
}

// expect checks, after a while, how many of some members a host has dialled.
func (m *member) expect(after time.Duration, want int, what string, others ...*member) {
	m.world.T.Helper()
	time.Sleep(after)
	if got := len(m.dialledAmong(others...)); got != want {
		m.world.T.Fatalf("%s: %d of %d count as dialled, want %d", what, got, len(others), want)
	}
}
