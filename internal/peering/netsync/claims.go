package netsync

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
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
	var addrs []netip.AddrPort
	for _, listen := range s.host.ListenAddrs() {
		if addr := p2p.AddrPort(listen); len(addrs) < maxClaimAddrs && s.mayDial(addr) {
			addrs = append(addrs, addr)
		}
	}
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
	s.host.Publish(p2p.ClaimTopic, data)
	return nil
}

func (s *Syncer) mayDial(addr netip.AddrPort) bool {
	return s.index.Network().MayDial(addr.Addr())
}

func (s *Syncer) onClaim(ctx context.Context, from peer.ID, data []byte) error {
	c, err := parseClaim(s.network, data)
	if err != nil {
		return err
	}
	if old := s.claims.of(c.server.ID); old != nil && !c.replaces(old) {
		s.notePeer(old)
		return p2p.ErrStale
	}
	// A claim of unknown blocks is kept all the same: their headers may come later.
	for _, tip := range c.tips {
		if _, err := s.Fetch(ctx, from, tip); p2p.Misbehaved(err) || errors.Is(err, context.Canceled) {
			return err
		}
	}
	c.server.Addrs = slices.DeleteFunc(c.server.Addrs, func(addr netip.AddrPort) bool { return !s.mayDial(addr) })
	if s.notePeer(c); !s.claims.add(c) {
		return p2p.ErrStale
	}
	s.Changed.Fire()
	return nil
}

// notePeer keeps a peer's own claim beside the book.
func (s *Syncer) notePeer(c *claim) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.peers[c.server.ID]; p != nil && (p.claim == nil || c.replaces(p.claim)) {
		p.claim = c
		s.Changed.Fire()
	}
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
// or not.
func (s *Syncer) Servers(e *chain.Entry) []p2p.Server {
	var servers []p2p.Server
	for _, c := range s.claims.all() {
		if c.server.ID != s.host.ID() && len(c.server.Addrs) > 0 && s.covers(c, e) {
			servers = append(servers, c.server)
		}
	}
	return servers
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
