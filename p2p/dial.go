package p2p

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/base/notify"
)

const (
	firstRedial = 250 * time.Millisecond
	lastRedial  = 8 * time.Second
	dialTimeout = 30 * time.Second
)

// A dialer keeps one peer connected.
type dialer struct {
	cancel context.CancelFunc
	tried  bool // the first attempt is over; guarded by the host's lock
}

// AddPeer connects to a peer, and redials it until RemovePeer.
func (h *Host) AddPeer(info peer.AddrInfo) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed || info.ID == h.ID() {
		return
	}
	if old := h.dialers[info.ID]; old != nil {
		old.cancel()
	}
	h.vacate(info.ID) // a named peer needs no slot
	ctx, cancel := context.WithCancel(h.ctx)
	d := &dialer{cancel: cancel}
	h.dialers[info.ID] = d
	h.tasks.Go(func() { h.keepDialing(ctx, d, info) })
}

// RemovePeer disconnects a peer and stops redialling it.
func (h *Host) RemovePeer(id peer.ID) error {
	h.mu.Lock()
	if d := h.dialers[id]; d != nil {
		d.cancel()
		delete(h.dialers, id)
	}
	h.vacate(id)
	h.mu.Unlock()
	return h.libp2p.Network().ClosePeer(id)
}

// Chosen reports whether the operator asked for this peer.
func (h *Host) Chosen(id peer.ID) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.dialers[id] != nil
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
		connected := h.IsPeer(info.ID) || h.dial(ctx, info, pause == firstRedial)
		h.mu.Lock()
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
func (h *Host) dial(parent context.Context, info peer.AddrInfo, report bool) bool {
	// Forcing the dial skips libp2p's own back-off, which grows to minutes.
	ctx, cancel := context.WithTimeout(network.WithForceDirectDial(parent, "redial"), dialTimeout)
	defer cancel()
	if err := h.libp2p.Connect(ctx, info); err != nil {
		if report && parent.Err() == nil {
			h.cfg.Log.Warn("cannot reach a peer; retrying", zap.Stringer("peer", info.ID), zap.Error(err))
		}
		return false
	}
	for !h.IsPeer(info.ID) {
		if h.libp2p.Network().Connectedness(info.ID) != network.Connected || !notify.Wait(ctx, nil, 10*time.Millisecond) {
			_ = h.libp2p.Network().ClosePeer(info.ID)
			return false
		}
	}
	return true
}
