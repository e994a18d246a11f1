package p2p

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/base/notify"
)

const maxRemembered = 64

// A roster holds the peers that have been anchors, the latest first. Only this host's own
// dials add to it, and an operator with many keys pushes out only those of its own group.
type roster struct {
	mu         sync.Mutex
	remembered []candidate
}

func (r *roster) list() []candidate {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.remembered)
}

func (r *roster) add(anchors []candidate) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.remembered = slices.Concat(anchors, slices.DeleteFunc(r.remembered, func(old candidate) bool {
		return slices.ContainsFunc(anchors, func(c candidate) bool { return c.id == old.id || groupOf(c.addr) == groupOf(old.addr) })
	}))
	r.remembered = r.remembered[:min(len(r.remembered), maxRemembered)]
}

// restoreAnchors gives the last run's anchors their slots, before any other peer can have one.
func (h *Host) restoreAnchors(anchors []peer.AddrInfo) {
	for _, info := range anchors {
		addrs := info.Addrs
		if !slices.ContainsFunc(h.cfg.Network.Bootstrap, func(given peer.AddrInfo) bool { return given.ID == info.ID }) {
			addrs = h.allowed(addrs)
		}
		if len(addrs) > 0 {
			h.reserve(candidate{info.ID, addrs[0]}, true)
		}
	}
}

// keepAnchors stores the anchors when they change, so that they outlast a crash too. It stores
// nothing while no dialled peer is there: the fault is then more likely this host's than theirs.
func (h *Host) keepAnchors(d *Discovery, r *roster) {
	stored := h.candidates(d.Anchors)
	for h.ctx.Err() == nil {
		changed := h.PeersChanged.Next()
		h.mu.Lock()
		anchors, present := h.anchors()
		h.mu.Unlock()
		if present && !slices.EqualFunc(anchors, stored, func(a, b candidate) bool { return a.compare(b) == 0 }) {
			r.add(anchors)
			if err := errors.Join(d.KeepAnchors(infos(anchors)), d.Remember(infos(r.list()))); err != nil {
				h.cfg.Log.Error("cannot remember peers", zap.Error(err))
			}
			stored = anchors
		}
		notify.Wait(h.ctx, changed, time.Hour)
	}
}
