package netsync

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/p2p"
)

// Claim tells the network that this node serves the given blocks, the first being
// its tip, and all their ancestors.
func (s *Syncer) Claim(tips []*chain.Entry) error {
	s.claiming.Lock()
	defer s.claiming.Unlock()
	var hashes []chainhash.Hash
	for _, tip := range tips[:min(len(tips), MaxClaimedTips)] {
		hashes = append(hashes, tip.Hash)
	}
	addrs := claimable(s.index.Network(), s.host.ListenAddrs())
	// The book learns from peers of any claim made before the clock was set back.
	sequence := uint64(time.Now().UnixNano())
	if old := s.claims.of(s.host.ID()); old != nil {
		sequence = max(sequence, old.sequence+1)
	}
	data, err := signClaim(s.network, s.host.Key(), sequence, hashes, addrs)
	if err != nil {
		return err
	}
	c, err := parseClaim(s.network, data)
	if err != nil {
		return err
	}
	s.claims.add(c)
	s.reported.Fire()
	s.host.Publish(p2p.ClaimTopic, data)
	return nil
}

// claimable picks the addresses for a claim. Loopback is among them only if there is no other:
// on the next machine it leads elsewhere, and version 1 would send a share of its requests there.
func claimable(network *config.Network, listening []multiaddr.Multiaddr) (addrs []netip.AddrPort) {
	for _, listen := range p2p.Dialable(network, listening) {
		addr := p2p.AddrPort(listen)
		if len(addrs) == 0 || len(addrs) < maxClaimAddrs && addr.Addr().IsLoopback() == addrs[0].Addr().IsLoopback() && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

func (s *Syncer) mayDial(addr netip.AddrPort) bool {
	return s.index.Network().MayDial(addr.Addr())
}

func (s *Syncer) onClaim(ctx context.Context, from peer.ID, data []byte) error {
	c, err := s.hearClaim(ctx, from, data)
	if err != nil {
		return err
	}
	return s.list(ctx, c)
}

// hearClaim returns a claim that is news, once it has fetched the headers.
func (s *Syncer) hearClaim(ctx context.Context, from peer.ID, data []byte) (*claim, error) {
	c, err := parseClaim(s.network, data)
	if err != nil {
		return nil, err
	}
	if old := s.claims.of(c.server.ID); old != nil && !c.replaces(old) {
		s.notePeer(old)
		return nil, p2p.ErrStale
	}
	// A claim of unknown blocks is kept all the same: their headers may come later.
	for _, tip := range c.tips {
		if _, err := s.Fetch(ctx, from, tip); p2p.Misbehaved(err) || errors.Is(err, context.Canceled) {
			return nil, err
		}
	}
	c.server.Addrs = slices.DeleteFunc(c.server.Addrs, func(addr netip.AddrPort) bool { return !s.mayDial(addr) })
	s.notePeer(c)
	return c, nil
}

// vouched holds for a server that needs no probe, since the node has dialled it.
func (s *Syncer) vouched(c *claim) bool {
	return c.server.ID == s.host.ID() || s.host.Dialled(c.server.ID)
}

// list puts a claim in the book, and returns nil if it is worth relaying.
func (s *Syncer) list(ctx context.Context, c *claim) (err error) {
	listed := *c
	if !s.vouched(c) {
		if listed.server.Addrs, err = s.prober.answering(ctx, c.server); len(listed.server.Addrs) == 0 {
			return cmp.Or(err, p2p.ErrStale)
		}
	}
	added, relay := s.claims.add(&listed)
	if added {
		s.Changed.Fire()
	}
	if !relay {
		return p2p.ErrStale
	}
	return nil
}

// takeClaims takes the claims that a peer has sent. It does not wait for probes, and one
// that finds no room is made when the server renews its claim.
func (s *Syncer) takeClaims(ctx context.Context, id peer.ID, claims [][]byte) error {
	for _, data := range claims {
		c, err := s.hearClaim(ctx, id, data)
		if p2p.Misbehaved(err) {
			return err
		} else if err != nil {
			continue
		}
		if s.vouched(c) || s.prober.knows(c.server) {
			s.relist(ctx, c)
			continue
		}
		s.tellPeer(id, func(p *peerState) { p.unprobed = latest(p.unprobed, maxClaims, c) })
	}
	return nil
}

func (s *Syncer) relist(ctx context.Context, c *claim) {
	if s.list(ctx, c) == nil {
		s.host.Publish(p2p.ClaimTopic, c.encoded)
	}
}

// notePeer keeps a peer's own claim beside the book.
func (s *Syncer) notePeer(c *claim) {
	s.tellPeer(c.server.ID, func(p *peerState) { p.hearClaim(c, s.has, time.Now()) })
}

// ClaimedTips returns the known blocks at which a peer's claimed chains end.
func (s *Syncer) ClaimedTips(id peer.ID) []*chain.Entry { return s.resolve(s.peer(id).claim) }

func (s *Syncer) resolve(c *claim) (tips []*chain.Entry) {
	if c == nil {
		return nil
	}
	for i, hash := range c.tips {
		e := s.index.Lookup(hash)
		if e == nil && i == 0 {
			e = s.horizon(c.server.ID)
		}
		if e != nil && i > 0 && len(tips) == 0 {
			tips = append(tips, e.Ancestor(0)) // or a side chain would pass for its own
		}
		if e != nil {
			tips = append(tips, e)
		}
	}
	return tips
}

func (s *Syncer) covers(c *claim, e *chain.Entry) bool {
	return slices.ContainsFunc(s.resolve(c), func(tip *chain.Entry) bool { return tip.Contains(e) })
}

// Claims reports whether a peer claims a block.
func (s *Syncer) Claims(id peer.ID, e *chain.Entry) bool { return s.covers(s.peer(id).claim, e) }

// Servers returns every other node that claims a block and may be dialled, peer
// or not. One that the operator gave may have no address but the given ones.
func (s *Syncer) Servers(e *chain.Entry) []p2p.Server {
	var servers []p2p.Server
	for _, c := range s.claims.all() {
		if c.server.ID == s.host.ID() || !s.covers(c, e) {
			continue
		}
		server := c.server
		if server.Given = s.host.Given(server.ID); len(server.Addrs)+len(server.Given) > 0 {
			servers = append(servers, server)
		}
	}
	return servers
}

// OutOfReach reports whether a full peer claims a block for which the node has no server to dial.
func (s *Syncer) OutOfReach(e *chain.Entry) bool {
	return len(s.Servers(e)) == 0 && slices.ContainsFunc(s.FullPeers(), func(id peer.ID) bool { return s.Claims(id, e) })
}

// ClaimedHeight returns the height of the highest tip that a full peer claims and
// that is not rejected.
func (s *Syncer) ClaimedHeight() (height int32) {
	for _, id := range s.FullPeers() {
		if tips := s.ClaimedTips(id); len(tips) > 0 && s.index.State(tips[0]).Fault == nil {
			height = max(height, tips[0].Height)
		}
	}
	return height
}
