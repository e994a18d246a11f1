package p2p

import "github.com/libp2p/go-libp2p/core/peer"

// A DialledPeer is a node that this host chose, and that a stranger cannot become by
// connecting.
type DialledPeer struct {
	ID    peer.ID
	Named bool   // by the operator
	Group string // of its address, if it was discovered
}

// DialledPeers lists the peers of which Dialled holds, connected or not.
func (h *Host) DialledPeers() (dialled []DialledPeer) {
	for _, p := range h.Peers() {
		if h.Dialled(p.ID) && !h.Chosen(p.ID) {
			dialled = append(dialled, DialledPeer{ID: p.ID, Group: addressOf(p.Address).String()})
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for id := range h.dialers {
		dialled = append(dialled, DialledPeer{ID: id, Named: true})
	}
	return dialled
}
