package p2p

import (
	"cmp"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/fair"
)

// A DialledPeer is a node that this host chose, and that a stranger cannot become by
// connecting.
type DialledPeer struct {
	ID    peer.ID
	Named bool   // by the operator
	Group string // of its address, if it was discovered
}

// DialledPeers lists the named peers and the discovered ones that hold a slot, connected
// or not, in the order of their ids. No two discovered ones share a group.
func (h *Host) DialledPeers() (dialled []DialledPeer) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for id := range h.dialers {
		dialled = append(dialled, DialledPeer{ID: id, Named: true})
	}
	for id, s := range h.slots {
		if s.anchored {
			dialled = append(dialled, DialledPeer{ID: id, Group: groupOf(s.addr)})
		}
	}
	slices.SortFunc(dialled, func(a, b DialledPeer) int { return cmp.Compare(a.ID, b.ID) })
	return dialled
}

// Dialled reports whether DialledPeers lists a peer. That goes by its key, so it does not
// matter which side made the present connection.
func (h *Host) Dialled(id peer.ID) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.dialled(id)
}

// dialled needs the lock.
func (h *Host) dialled(id peer.ID) bool {
	return h.dialers[id] != nil || h.slots[id] != nil && h.slots[id].anchored
}

// groupOf names the addresses that one operator gets cheaply along with this one: a /16,
// or a /32 of IPv6.
//
// A network on one machine or one LAN would be a single group, and so a tree in place of a
// mesh. Nobody outside can take such addresses, so each endpoint there is its own group.
func groupOf(addr multiaddr.Multiaddr) string {
	ip := AddrPort(addr).Addr()
	if !new(config.Network).MayDial(ip) { // not public, or a name that is yet to be looked up
		return addr.String()
	}
	return fair.Group(ip).String()
}
