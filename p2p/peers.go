package p2p

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/notify"
)

// A connection is a peer once it identifies itself as a node of this network.
// Anonymous sampling connections never do.

// A presence is a connected peer.
type presence struct {
	since  time.Time
	seat   *fair.Lease // nil if it was dialled when it joined
	cancel context.CancelFunc
}

// OnPeer makes the host call run, in a goroutine of its own, for every peer. The
// context ends when the peer leaves. Call it before Start.
func (h *Host) OnPeer(run func(ctx context.Context, id peer.ID)) { h.onPeer = append(h.onPeer, run) }

func (h *Host) watchPeers() error {
	events, err := h.libp2p.EventBus().Subscribe(
		[]any{new(event.EvtPeerIdentificationCompleted), new(event.EvtPeerConnectednessChanged)}, eventbus.BufSize(256))
	if err != nil {
		return err
	}
	h.tasks.Go(func() {
		defer func() { _ = events.Close() }()
		for {
			select {
			case <-h.ctx.Done():
				return
			case e := <-events.Out():
				switch e := e.(type) {
				case event.EvtPeerIdentificationCompleted:
					h.identified(e)
				case event.EvtPeerConnectednessChanged:
					if e.Connectedness != network.Connected {
						h.left(e.Peer)
					}
				}
			}
		}
	})
	return nil
}

func (h *Host) identified(e event.EvtPeerIdentificationCompleted) {
	if !slices.Contains(e.Protocols, Sync.id(h.prefix)) {
		theirs := "no SPAR network"
		if i := slices.IndexFunc(e.Protocols, func(p protocol.ID) bool { return strings.HasPrefix(string(p), "/spar/") }); i >= 0 {
			theirs = strings.Split(string(e.Protocols[i]), "/")[2]
		}
		h.cfg.Log.Warn("refusing a peer of another network", zap.Stringer("peer", e.Peer),
			zap.String("ours", h.cfg.Network.ID()), zap.String("theirs", theirs))
		_ = e.Conn.Close()
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.anchor(e.Peer)
	if h.closed || e.Conn.IsClosed() {
		return
	}
	if h.peers[e.Peer] != nil {
		h.gate.settle(e.Peer)
		return
	}
	p := &presence{since: time.Now()}
	if !h.dialled(e.Peer) {
		if p.seat = h.seats.Take(fair.Owner{Address: h.gate.address(e.Peer)}, 1, func() { h.unseat(e.Peer) }); p.seat == nil {
			h.tasks.Go(func() { _ = e.Conn.Close() })
			return
		}
	}
	ctx, cancel := context.WithCancel(h.forPeer(h.ctx, e.Peer))
	p.cancel, h.peers[e.Peer] = cancel, p
	h.gate.settle(e.Peer)
	h.cfg.Log.Info("peer connected", zap.Stringer("peer", e.Peer))
	for _, run := range h.onPeer {
		h.tasks.Go(func() { run(ctx, e.Peer) })
	}
	h.PeersChanged.Fire()
}

// unseat makes room for a peer from a lighter address group. Only identified evicts a seat,
// so the lock is held.
func (h *Host) unseat(id peer.ID) {
	if !h.dialled(id) {
		h.tasks.Go(func() { _ = h.libp2p.Network().ClosePeer(id) })
	}
}

// drop closes a key's connections in the background.
func (h *Host) drop(id peer.ID) {
	if h.enter() {
		go func() {
			defer h.tasks.Done()
			_ = h.libp2p.Network().ClosePeer(id) // it may be gone already
		}()
	}
}

func (h *Host) rank(id peer.ID) fair.Rank {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch p := h.peers[id]; {
	case h.dialers[id] != nil:
		return fair.Named
	case h.dialled(id):
		return fair.Discovered
	case p != nil && time.Since(p.since) >= establishTime:
		return fair.Established
	}
	return fair.Stranger
}

// forPeer marks work as done for another node, so that it takes that node's room and turns.
func (h *Host) forPeer(ctx context.Context, id peer.ID) context.Context {
	return fair.For(ctx, func() fair.Owner { return h.gate.owner(id) })
}

func (h *Host) left(id peer.ID) {
	if h.libp2p.Network().Connectedness(id) == network.Connected {
		return // it is back already
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if p := h.peers[id]; p != nil {
		p.cancel()
		p.seat.Release()
		delete(h.peers, id)
		h.cfg.Log.Info("peer disconnected", zap.Stringer("peer", id))
		h.PeersChanged.Fire()
	}
	// Each sample comes under a new key, which libp2p would otherwise remember.
	if h.dialers[id] == nil {
		h.libp2p.Peerstore().RemovePeer(id)
		h.libp2p.Peerstore().ClearAddrs(id)
	}
}

// endVisits closes connections that linger without being peers.
func (h *Host) endVisits() {
	for notify.Wait(h.ctx, nil, visitTime/9) {
		for _, conn := range h.libp2p.Network().Conns() {
			if time.Since(conn.Stat().Opened) > visitTime && !h.IsPeer(conn.RemotePeer()) {
				_ = conn.Close()
			}
		}
	}
}

// IsPeer reports whether id is a connected peer.
func (h *Host) IsPeer(id peer.ID) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.peers[id] != nil
}

// A Peer describes a connected peer.
type Peer struct {
	ID      peer.ID
	Address multiaddr.Multiaddr
	Inbound bool
}

// Peers lists the connected peers.
func (h *Host) Peers() []Peer {
	h.mu.Lock()
	defer h.mu.Unlock()
	var peers []Peer
	for id := range h.peers {
		p := Peer{ID: id}
		if conns := h.libp2p.Network().ConnsToPeer(id); len(conns) > 0 {
			p.Address, p.Inbound = conns[0].RemoteMultiaddr(), conns[0].Stat().Direction == network.DirInbound
		}
		peers = append(peers, p)
	}
	slices.SortFunc(peers, func(a, b Peer) int { return strings.Compare(string(a.ID), string(b.ID)) })
	return peers
}

// Advertised returns the addresses at which a peer says that it listens.
func (h *Host) Advertised(id peer.ID) []multiaddr.Multiaddr { return h.libp2p.Peerstore().Addrs(id) }
