package p2p

import (
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/base/notify"
)

const (
	// wantedPeers is how many full peers a node looks for.
	wantedPeers = 8

	maxRemembered = 64

	firstSearch = 500 * time.Millisecond
	lastSearch  = time.Minute
)

// A Discovery finds peers through a Kademlia DHT of the network's full nodes. Every
// node that the DHT talks to identifies itself, and so becomes a peer.
type Discovery struct {
	// Serve makes the node a DHT server, which others can find. Full nodes are.
	Serve bool

	// Remembered are the peers of earlier runs, and Remember stores them.
	Remembered []peer.AddrInfo
	Remember   func([]peer.AddrInfo) error
}

func (h *Host) mayDial(addr multiaddr.Multiaddr) bool {
	return h.cfg.Network.MayDial(AddrPort(addr).Addr())
}

func (h *Host) allowed(addrs []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	return multiaddr.FilterAddrs(addrs, h.mayDial)
}

func (h *Host) startDiscovery(d *Discovery) error {
	mode := dht.ModeClient
	if d.Serve {
		mode = dht.ModeServer
	}
	table, err := dht.New(h.libp2p, dht.Mode(mode), dht.ProtocolPrefix(protocol.ID(strings.TrimSuffix(h.prefix, "/"))),
		dht.DisableProviders(), dht.DisableValues(), dht.AddressFilter(h.allowed))
	if err != nil {
		return err
	}
	h.tasks.Go(func() {
		defer func() { _ = table.Close() }()
		known, pause := slices.Clone(d.Remembered), firstSearch
		for h.ctx.Err() == nil {
			if pause == firstSearch || len(h.fullPeers(table)) < wantedPeers {
				h.search(table, known)
			}
			known = h.remember(d, known, h.fullPeers(table))
			// A node that has lost its peers searches again soon.
			for waited := firstSearch; notify.Wait(h.ctx, nil, firstSearch) && waited < pause; waited += firstSearch {
				if len(h.Peers()) == 0 {
					pause = min(pause, lastRedial)
				}
			}
			pause = min(2*pause, lastSearch)
		}
	})
	return nil
}

func (h *Host) fullPeers(table *dht.IpfsDHT) []peer.ID {
	return slices.DeleteFunc(table.RoutingTable().ListPeers(), func(id peer.ID) bool { return !h.IsPeer(id) })
}

// search dials some peers that the node knows of, and asks those it has for more.
func (h *Host) search(table *dht.IpfsDHT, known []peer.AddrInfo) {
	ctx, cancel := context.WithTimeout(h.ctx, dialTimeout)
	defer cancel()
	known = slices.Clone(known)
	rand.Shuffle(len(known), func(i, j int) { known[i], known[j] = known[j], known[i] })
	var wg sync.WaitGroup
	for _, info := range slices.Concat(known[:min(len(known), 2*wantedPeers)], h.cfg.Network.Bootstrap) {
		if info.ID != h.ID() && !h.IsPeer(info.ID) {
			wg.Go(func() { h.dial(ctx, info, false) })
		}
	}
	wg.Wait()
	h.mu.Lock()
	h.searched = true
	h.mu.Unlock()
	h.PeersChanged.Fire()
	notify.Wait(ctx, nil, firstSearch/5) // for the table to admit the new peers
	select {
	case <-table.ForceRefresh(): //nolint:errcheck // a failed round is tried again
	case <-ctx.Done():
	}
}

// remember puts the present peers before those known from earlier.
func (h *Host) remember(d *Discovery, known []peer.AddrInfo, present []peer.ID) []peer.AddrInfo {
	var list []peer.AddrInfo
	for _, id := range present {
		if addrs := h.allowed(h.Advertised(id)); len(addrs) > 0 {
			list = append(list, peer.AddrInfo{ID: id, Addrs: addrs[:min(len(addrs), 4)]})
		}
	}
	if len(list) == 0 {
		return known
	}
	list = append(list, slices.DeleteFunc(known, func(info peer.AddrInfo) bool { return slices.Contains(present, info.ID) })...)
	list = list[:min(len(list), maxRemembered)]
	if err := d.Remember(list); err != nil {
		h.cfg.Log.Error("cannot remember peers", zap.Error(err))
	}
	return list
}
