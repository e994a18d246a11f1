package p2p

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/base/notify"
)

const (
	firstRedial = 250 * time.Millisecond
	lastRedial  = 8 * time.Second
	dialTimeout = 30 * time.Second

	// maxGiven bounds the addresses of one named peer. The oldest is dropped.
	maxGiven = 16
)

// A dialer keeps one peer connected.
type dialer struct {
	addrs  []multiaddr.Multiaddr
	cancel context.CancelFunc
	tried  bool // the first attempt is over; guarded by the host's lock
}

// AddPeer connects to a peer, and redials it until RemovePeer. Addresses that were given for
// the peer before are tried too.
func (h *Host) AddPeer(info peer.AddrInfo) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return
	} else if info.ID == h.ID() {
		h.cfg.Log.Warn("a named peer is this node itself, or has a copy of its identity.key, and is not dialled", zap.Stringer("peer", info.ID))
		return
	}
	if old := h.dialers[info.ID]; old != nil {
		old.cancel()
		info.Addrs = slices.Concat(info.Addrs, multiaddr.FilterAddrs(old.addrs, func(addr multiaddr.Multiaddr) bool { return !multiaddr.Contains(info.Addrs, addr) }))
	}
	info.Addrs = info.Addrs[:min(len(info.Addrs), maxGiven)]
	h.vacate(info.ID) // a named peer needs no slot
	ctx, cancel := context.WithCancel(h.ctx)
	d := &dialer{addrs: info.Addrs, cancel: cancel}
	h.dialers[info.ID] = d
	h.tasks.Go(func() { h.keepDialing(ctx, d, info) })
}

// RemovePeer disconnects a peer, and dials it no more unless it is added again.
func (h *Host) RemovePeer(id peer.ID) error {
	h.mu.Lock()
	if d := h.dialers[id]; d != nil {
		d.cancel()
		delete(h.dialers, id)
		delete(h.troubles, id)
	}
	h.vacate(id)
	h.removed = append(h.removed[max(0, len(h.removed)+1-maxBans):], id)
	h.mu.Unlock()
	return h.libp2p.Network().ClosePeer(id)
}

// Chosen reports whether the operator asked for this peer.
func (h *Host) Chosen(id peer.ID) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.dialers[id] != nil
}

// given returns the addresses that the operator has for a peer: as a named peer, and in the
// network's file. It needs the lock.
func (h *Host) given(id peer.ID) (addrs []multiaddr.Multiaddr) {
	if d := h.dialers[id]; d != nil {
		addrs = slices.Clone(d.addrs)
	}
	for _, info := range h.cfg.Network.Bootstrap {
		if info.ID == id {
			addrs = append(addrs, info.Addrs...)
		}
	}
	return addrs
}

// Given returns a Server's field of that name. The operator's word holds for any address,
// whatever the network lets peers name.
func (h *Host) Given(id peer.ID) (endpoints []string) {
	h.mu.Lock()
	addrs := h.given(id)
	h.mu.Unlock()
	if len(addrs) == 0 {
		return nil
	}
	// This one is known to work, and needs no look-up.
	for _, conn := range h.outbound(id) {
		addrs = slices.Insert(addrs, 0, conn.RemoteMultiaddr())
	}
	for _, addr := range addrs {
		if _, endpoint, err := manet.DialArgs(addr); err == nil {
			endpoints = append(endpoints, endpoint)
		}
	}
	return unique(endpoints)
}

// Dialing reports whether the host knows of others to connect to, and whether a first
// attempt at any of them is still under way.
func (h *Host) Dialing() (expected, busy bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if d := h.cfg.Discovery; d != nil {
		busy = !h.searched
		expected = len(d.Anchors)+len(d.Remembered) > 0 || slices.ContainsFunc(h.cfg.Network.Bootstrap, func(info peer.AddrInfo) bool { return info.ID != h.ID() })
	}
	for _, s := range h.slots {
		busy = busy || s.awaited
	}
	for _, d := range h.dialers {
		busy = busy || !d.tried
	}
	return expected || len(h.dialers) > 0, busy
}

func (h *Host) keepDialing(ctx context.Context, d *dialer, info peer.AddrInfo) {
	for pause := firstRedial; ctx.Err() == nil; {
		changed := h.PeersChanged.Next()
		err := h.dial(ctx, info)
		connected := err == nil
		h.mu.Lock()
		if ctx.Err() == nil {
			h.report(info.ID, err)
		}
		if !d.tried {
			d.tried = true
			h.PeersChanged.Fire()
		}
		h.mu.Unlock()
		if connected {
			pause = firstRedial
			notify.Wait(ctx, changed, time.Hour)
		}
		notify.Wait(ctx, nil, pause)
		if !connected {
			pause = min(2*pause, lastRedial)
		}
	}
}

// dial returns once the other side is a peer, or is not going to be.
func (h *Host) dial(parent context.Context, info peer.AddrInfo) error {
	if h.IsPeer(info.ID) {
		return nil
	}
	// Forcing the dial skips libp2p's own back-off, which grows to minutes. The addresses time
	// out first, or one that is silent would hide what the others have said.
	ctx, cancel := context.WithTimeout(network.WithForceDirectDial(parent, "redial"), dialTimeout+2*time.Second)
	defer cancel()
	if err := h.libp2p.Connect(ctx, info); err != nil {
		return err
	}
	for !h.IsPeer(info.ID) {
		if h.libp2p.Network().Connectedness(info.ID) != network.Connected || !notify.Wait(ctx, nil, 10*time.Millisecond) {
			if parent.Err() == nil { // or the connection is left to the dial that has replaced this one
				_ = h.libp2p.Network().ClosePeer(info.ID)
			}
			return errNoNode
		}
	}
	return nil
}
