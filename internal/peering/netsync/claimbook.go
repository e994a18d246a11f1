package netsync

import (
	"math/rand/v2"
	"net/netip"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/spar-node/spar/internal/base/fair"
)

const (
	// maxClaims bounds the servers that a node remembers.
	maxClaims = 256

	// relaysPerSecond bounds the claims of one address group that are gossiped on. Others are pulled.
	relaysPerSecond = 50
)

// A claimBook holds each server's latest claim. It is safe for concurrent use.
type claimBook struct {
	// pinned servers are never crowded out, so false claimers can delay a node with
	// an honest peer but cannot cut it off.
	pinned func(peer.ID) bool

	mu      sync.RWMutex
	claims  map[peer.ID]listed
	changes uint64
	paces   *simplelru.LRU[netip.Prefix, *rate.Limiter]
}

type listed struct {
	*claim
	change uint64
}

func newClaimBook(pinned func(peer.ID) bool) *claimBook {
	paces, _ := simplelru.NewLRU[netip.Prefix, *rate.Limiter](maxClaims, nil) // fails only for a size below 1
	return &claimBook{pinned: pinned, claims: map[peer.ID]listed{}, paces: paces}
}

// add reports whether the claim is news, and whether it is to be gossiped on.
func (b *claimBook) add(c *claim) (added, relay bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	old, known := b.claims[c.server.ID]
	if known && !c.replaces(old.claim) || !known && len(b.claims) >= maxClaims && !b.evict() {
		return false, false
	}
	b.changes++
	b.claims[c.server.ID] = listed{c, b.changes}
	pace, ok := b.paces.Get(c.group())
	if !ok {
		pace = rate.NewLimiter(relaysPerSecond, maxClaims)
		b.paces.Add(c.group(), pace)
	}
	return true, pace.Allow() || b.pinned(c.server.ID)
}

func (c *claim) group() netip.Prefix {
	if len(c.server.Addrs) == 0 {
		return netip.Prefix{}
	}
	return fair.Group(c.server.Addrs[0].Addr())
}

// evict drops a server of the group that has the most. A random choice among those leaves an
// attacker no way to aim at one.
func (b *claimBook) evict() bool {
	groups, most := make(map[netip.Prefix][]peer.ID), 0
	for id, c := range b.claims {
		if !b.pinned(id) {
			groups[c.group()] = append(groups[c.group()], id)
			most = max(most, len(groups[c.group()]))
		}
	}
	var victims []peer.ID
	for _, ids := range groups {
		if len(ids) == most {
			victims = append(victims, ids...)
		}
	}
	if most > 0 {
		delete(b.claims, victims[rand.IntN(len(victims))])
	}
	return most > 0
}

func (b *claimBook) of(server peer.ID) *claim {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return b.claims[server].claim
}

func (b *claimBook) all() []*claim {
	b.mu.RLock()
	defer b.mu.RUnlock()
	claims := make([]*claim, 0, len(b.claims))
	for _, c := range b.claims {
		claims = append(claims, c.claim)
	}
	return claims
}

// since returns the claims added after a cursor, and the next cursor.
func (b *claimBook) since(cursor uint64) ([][]byte, uint64) {
	b.mu.RLock()
	defer b.mu.RUnlock()
	var encoded [][]byte
	for _, c := range b.claims {
		if c.change > cursor {
			encoded = append(encoded, c.encoded)
		}
	}
	return encoded, b.changes
}
