package p2p

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/base/notify"
)

const (
	// maxSlots is how many discovered full peers a host dials.
	maxSlots = 8

	// When every slot's peer has been away for strandedPatience, the host gets one more slot,
	// up to maxStrandedSlots. An attacker could aim any rule that freed one instead.
	strandedPatience = time.Minute
	maxStrandedSlots = 2 * maxSlots

	// maxOthers bounds a slot's other addresses. The oldest is dropped.
	maxOthers = 2 * maxHeardAddrs
)

// anchorPatience is how long a peer that is away keeps its slot, so that its restart, or an
// attack on it, is no opening for another. It is as long as finality waits for the peer.
func (h *Host) anchorPatience() time.Duration {
	return max(10*time.Minute, h.cfg.Network.ChallengeWindow, 6*h.cfg.Network.DisputeDelay)
}

// A slot is the right to be dialled, which one discovered peer has in one address group. It starts
// as a trial. The peer becomes an anchor when it answers there as a full node.
//
// The host's lock guards the fields.
type slot struct {
	candidate
	others   []multiaddr.Multiaddr // of the same key, which have come up in a draw too
	anchored bool
	awaited  bool          // Dialing is busy until the first attempt is over
	away     time.Duration // at the last attempt
	cancel   context.CancelFunc
}

// reserve starts to dial a candidate, unless it or its group has a slot or none is free.
func (h *Host) reserve(c candidate, anchored bool, others ...multiaddr.Multiaddr) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed || c.id == h.ID() || h.dialers[c.id] != nil || h.slots[c.id] != nil || h.groupTaken(c) {
		return false
	}
	if len(h.slots) >= maxStrandedSlots || !anchored && h.freeSlots() == 0 {
		return false
	}
	h.start(&slot{candidate: c, others: others, anchored: anchored, awaited: !h.searched})
	return true
}

// start needs the lock.
func (h *Host) start(s *slot) {
	ctx, cancel := context.WithCancel(h.ctx)
	s.cancel, h.slots[s.id] = cancel, s
	h.tasks.Go(func() { h.hold(ctx, s) })
}

// widen lets a peer that has a slot be dialled at more addresses, and reports whether it has one.
// So a dead address does not keep out one that works.
func (h *Host) widen(id peer.ID, addrs []multiaddr.Multiaddr) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := h.slots[id]
	if s == nil || h.closed {
		return false
	}
	known := h.reach(s)
	if addrs = multiaddr.FilterAddrs(addrs, func(addr multiaddr.Multiaddr) bool { return !multiaddr.Contains(known, addr) }); len(addrs) == 0 {
		return true
	}
	addrs = slices.Concat(addrs, s.others)
	s.others = addrs[:min(len(addrs), maxOthers)]
	// An anchor is redialled anyway, but a trial has only the one attempt.
	if !s.anchored {
		s.cancel()
		h.start(new(*s))
	}
	return true
}

// reach returns where a slot's peer is dialled. It needs the lock.
func (h *Host) reach(s *slot) []multiaddr.Multiaddr {
	return slices.Concat([]multiaddr.Multiaddr{s.addr}, s.others, h.given(s.id))
}

// groupTaken reports whether another peer has the slot of a candidate's group. It needs the lock.
func (h *Host) groupTaken(c candidate) bool {
	group := groupOf(c.addr)
	for id, s := range h.slots {
		if id != c.id && groupOf(s.addr) == group {
			return true
		}
	}
	return false
}

// vacate frees a peer's slot, if it has one. It needs the lock.
func (h *Host) vacate(id peer.ID) {
	if s := h.slots[id]; s != nil {
		s.cancel()
		delete(h.slots, id)
		h.PeersChanged.Fire()
	}
}

// anchor ends a peer's trial, if this host has reached a full node with its key. An inbound
// connection proves nothing: its key may have been named with an address in any group.
// An anchor moves to the address at which it has been reached again. It needs the lock.
func (h *Host) anchor(id peer.ID) {
	s := h.slots[id]
	if s == nil || !h.Speaks(id, Sync) || !h.servesDiscovery(id) {
		return
	}
	for _, conn := range h.outbound(id) {
		// Only now is the group of a bootstrap peer known, if it was given by name.
		if reached := (candidate{id, conn.RemoteMultiaddr()}); !h.groupTaken(reached) {
			if !s.anchored || !s.addr.Equal(reached.addr) {
				s.addr, s.anchored = reached.addr, true
				h.PeersChanged.Fire()
			}
			return
		}
	}
}

func (h *Host) outbound(id peer.ID) []network.Conn {
	return slices.DeleteFunc(h.libp2p.Network().ConnsToPeer(id), func(c network.Conn) bool { return c.Stat().Direction != network.DirOutbound })
}

// hold keeps a slot's peer connected, until it loses the slot.
func (h *Host) hold(ctx context.Context, s *slot) {
	for seen, pause := time.Now(), firstRedial; ctx.Err() == nil; {
		changed := h.PeersChanged.Next()
		err := h.dial(ctx, h.target(s))
		connected := err == nil
		if !h.review(s, err, time.Since(seen)) {
			return
		}
		if connected {
			notify.Wait(ctx, changed, time.Hour)
			seen, pause = time.Now(), firstRedial
		}
		notify.Wait(ctx, nil, pause)
		if !connected {
			pause = min(2*pause, lastRedial)
		}
	}
}

func (h *Host) target(s *slot) peer.AddrInfo {
	h.mu.Lock()
	defer h.mu.Unlock()
	return peer.AddrInfo{ID: s.id, Addrs: h.reach(s)}
}

// review decides, after an attempt, whether a peer keeps its slot.
func (h *Host) review(s *slot, err error, away time.Duration) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed || h.slots[s.id] != s {
		return false
	}
	if s.awaited {
		s.awaited = false
		h.PeersChanged.Fire()
	}
	if s.away = away; err == nil {
		s.away = 0
	}
	if h.anchor(s.id); err == nil && !s.anchored {
		err = errNotFull
	}
	switch h.report(s.id, err); {
	case !s.anchored:
		for _, conn := range h.outbound(s.id) {
			h.tasks.Go(func() { _ = conn.Close() })
		}
	case s.away < h.anchorPatience():
		return true
	default:
		h.cfg.Log.Info("giving up on an anchor", zap.Stringer("peer", s.id), zap.Duration("away", away))
	}
	h.vacate(s.id)
	return false
}

// freeSlots needs the lock.
func (h *Host) freeSlots() int {
	if len(h.slots) < maxSlots {
		return maxSlots - len(h.slots)
	}
	if _, present := h.anchors(); present || len(h.slots) >= maxStrandedSlots {
		return 0
	}
	for _, s := range h.slots {
		if s.away < strandedPatience {
			return 0
		}
	}
	return 1
}

// anchors lists the discovered peers that are dialled, in the order of their ids, and reports
// whether any dialled peer is connected. It needs the lock.
func (h *Host) anchors() (anchors []candidate, present bool) {
	for _, s := range h.slots {
		if s.anchored {
			anchors = append(anchors, s.candidate)
		}
	}
	slices.SortFunc(anchors, candidate.compare)
	for id := range h.peers {
		present = present || h.dialled(id)
	}
	return anchors, present
}

// mayReach lets libp2p dial only named peers, and those with a slot at the slot's addresses.
// The DHT would otherwise connect to whomever a peer names.
func (h *Host) mayReach(id peer.ID, addr multiaddr.Multiaddr) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	known, at := h.given(id), AddrPort(addr)
	if s := h.slots[id]; s != nil {
		known = h.reach(s)
	} else if h.dialers[id] == nil {
		return false
	} else if h.cfg.Network.MayDial(at.Addr()) {
		return true // a named peer may have told of other addresses
	}
	return slices.ContainsFunc(known, func(other multiaddr.Multiaddr) bool {
		if given := AddrPort(other); given.IsValid() {
			return given == at
		}
		// A name, as only the operator can give it, has been looked up unless the proxy does that.
		return h.cfg.Route.Proxy == "" || other.Equal(addr)
	})
}
