package p2p

import (
	"cmp"
	"context"
	"crypto/rand"
	mathrand "math/rand/v2"
	"slices"
	"sync"
	"time"

	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/spar-node/spar/config"
)

const (
	askTimeout = 5 * time.Second

	// Of one answer. An honest one has no more peers than a bucket of the DHT.
	maxHeardPeers = 20
	maxHeardAddrs = 4
)

// A candidate is a key at one address. With several, a peer could be drawn for groups in
// which it has no address, and then be reached in the one that it has.
type candidate struct {
	id   peer.ID
	addr multiaddr.Multiaddr
}

func (c candidate) info() peer.AddrInfo {
	return peer.AddrInfo{ID: c.id, Addrs: []multiaddr.Multiaddr{c.addr}}
}

func (c candidate) compare(other candidate) int {
	return cmp.Or(cmp.Compare(c.id, other.id), c.addr.Compare(other.addr))
}

// siblings returns a few other addresses of a candidate's key in its group. A draw gives a
// group one turn, so they share it.
func (c candidate) siblings(sources [][]candidate) (addrs []multiaddr.Multiaddr) {
	for _, other := range shuffled(slices.Concat(sources...)) {
		if other.id == c.id && groupOf(other.addr) == groupOf(c.addr) && !multiaddr.Contains(append(addrs, c.addr), other.addr) {
			addrs = append(addrs, other.addr)
		}
	}
	return addrs[:min(len(addrs), maxHeardAddrs-1)]
}

func infos(list []candidate) (infos []peer.AddrInfo) {
	for _, c := range list {
		infos = append(infos, c.info())
	}
	return infos
}

// candidates applies the network's policy to every address but those that its file gave.
func (h *Host) candidates(peers []peer.AddrInfo) (list []candidate) {
	for _, info := range peers {
		addrs := h.allowed(info.Addrs)
		for _, addr := range addrs[:min(len(addrs), maxHeardAddrs)] {
			list = append(list, candidate{info.ID, addr})
		}
	}
	return list
}

// Dialable returns those of a node's addresses that a network lets others dial. The ones that
// reach furthest come first, since only a few are passed on.
func Dialable(network *config.Network, addrs []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	nearness := func(addr multiaddr.Multiaddr) int {
		switch ip := AddrPort(addr).Addr(); {
		case ip.IsLoopback():
			return 2
		case !new(config.Network).MayDial(ip):
			return 1
		}
		return 0
	}
	addrs = multiaddr.FilterAddrs(addrs, func(addr multiaddr.Multiaddr) bool { return network.MayDial(AddrPort(addr).Addr()) })
	slices.SortStableFunc(addrs, func(a, b multiaddr.Multiaddr) int { return nearness(a) - nearness(b) })
	return addrs
}

func (h *Host) allowed(addrs []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	return Dialable(h.cfg.Network, addrs)
}

func (h *Host) bootstrap() (list []candidate) {
	for _, info := range h.cfg.Network.Bootstrap {
		for _, addr := range info.Addrs {
			list = append(list, candidate{info.ID, addr})
		}
	}
	return list
}

// ask returns, for each dialled peer, the full nodes that it knows near a random key. A peer
// that only connected is not asked, since it would name itself and its friends.
func (h *Host) ask(messenger *pb.ProtocolMessenger) [][]candidate {
	ctx, cancel := context.WithTimeout(h.ctx, askTimeout)
	defer cancel()
	dialled := h.DialledPeers()
	answers := make([][]candidate, len(dialled))
	var wg sync.WaitGroup
	for i, p := range dialled {
		if !h.IsPeer(p.ID) || !h.servesDiscovery(p.ID) {
			continue
		}
		wg.Go(func() {
			heard, _ := messenger.GetClosestPeers(ctx, p.ID, peer.ID(rand.Text())) // the next search asks again
			for _, info := range heard[:min(len(heard), maxHeardPeers)] {
				answers[i] = append(answers[i], h.candidates([]peer.AddrInfo{*info})...)
			}
		})
	}
	wg.Wait()
	return answers
}

// draw returns one candidate for each group of each source, in the order to try them. The
// sources take turns, so that a liar gains nothing by naming many groups, and an operator
// nothing by having many keys in one.
func draw(sources [][]candidate) (order []candidate) {
	var hands [][]candidate
	for _, source := range shuffled(sources) {
		var hand []candidate
		seen := make(map[string]bool)
		for _, c := range shuffled(source) {
			if group := groupOf(c.addr); !seen[group] {
				seen[group], hand = true, append(hand, c)
			}
		}
		hands = append(hands, shuffled(hand)) // again, or the crowded groups would come first
	}
	for {
		if hands = slices.DeleteFunc(hands, func(hand []candidate) bool { return len(hand) == 0 }); len(hands) == 0 {
			return order
		}
		for i, hand := range hands {
			order, hands[i] = append(order, hand[0]), hand[1:]
		}
	}
}

func shuffled[T any](list []T) []T {
	list = slices.Clone(list)
	mathrand.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	return list
}
