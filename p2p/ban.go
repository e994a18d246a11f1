package p2p

import (
	"errors"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
)

const (
	banTime = 10 * time.Minute
	maxBans = 4096
)

// Judge drops and bans a peer if err, the outcome of handling its message, shows
// that it sent what no honest node would. It reports whether it did.
func (h *Host) Judge(id peer.ID, err error) bool {
	if !Misbehaved(err) {
		return false
	}
	if h.IsPeer(id) {
		h.cfg.Log.Warn("banning a peer", zap.Stringer("peer", id), zap.Error(err))
		h.BanCount.Add(1)
		h.bans.until.Add(id, time.Now().Add(banTime))
		h.mu.Lock()
		h.vacate(id)
		h.mu.Unlock()
	}
	_ = h.libp2p.Network().ClosePeer(id) // it may be gone already
	return true
}

// Misbehaved reports whether an error proves the sender of a message dishonest.
func Misbehaved(err error) bool {
	return errors.Is(err, codec.ErrMalformed) || errors.Is(err, cmt.ErrInvalid) || chain.IsRuleError(err)
}

// Banned reports whether a peer is banned.
func (h *Host) Banned(id peer.ID) bool { return !h.bans.InterceptPeerDial(id) }

// A banList is a libp2p connection gater. It bans keys and not addresses, since
// honest light nodes share the addresses of Tor exits with attackers.
type banList struct {
	until    *lru.Cache[peer.ID, time.Time]
	mayReach func(peer.ID, multiaddr.Multiaddr) bool
	accept   func(network.ConnMultiaddrs)
}

func newBanList(mayReach func(peer.ID, multiaddr.Multiaddr) bool, accept func(network.ConnMultiaddrs)) *banList {
	until, _ := lru.New[peer.ID, time.Time](maxBans) // fails only for a size below 1
	return &banList{until, mayReach, accept}
}

func (b *banList) InterceptPeerDial(id peer.ID) bool {
	until, _ := b.until.Peek(id)
	return time.Now().After(until)
}

func (b *banList) InterceptSecured(_ network.Direction, id peer.ID, _ network.ConnMultiaddrs) bool {
	return b.InterceptPeerDial(id)
}

func (b *banList) InterceptAddrDial(id peer.ID, addr multiaddr.Multiaddr) bool {
	return b.mayReach(id, addr)
}

func (b *banList) InterceptAccept(conn network.ConnMultiaddrs) bool {
	b.accept(conn)
	return true
}

func (*banList) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }
