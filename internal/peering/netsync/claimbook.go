package netsync

import (
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
)

// maxClaims bounds the servers that a node remembers.
const maxClaims = 256

// A claimBook holds each server's latest claim. It is safe for concurrent use.
type claimBook struct {
	// pinned servers are never crowded out, so false claimers can delay a node with
	// an honest peer but cannot cut it off.
	pinned func(peer.ID) bool

	mu      sync.RWMutex
	claims  map[peer.ID]listed
	changes uint64
}

type listed struct {
	*claim
	change uint64
}

func newClaimBook(pinned func(peer.ID) bool) *claimBook {
	return &claimBook{pinned: pinned, claims: map[peer.ID]listed{}}
}

// add reports whether the claim is news.
func (b *claimBook) add(c *claim) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	old, known := b.claims[c.server.ID]
	if known && !c.replaces(old.claim) {
		return false
	}
	if !known && len(b.claims) >= maxClaims {
		// A random choice leaves an attacker no way to aim at one server.
		victims := slices.DeleteFunc(slices.Collect(maps.Keys(b.claims)), b.pinned)
		if len(victims) == 0 {
			return false
		}
		delete(b.claims, victims[rand.IntN(len(victims))])
	}
	b.changes++
	b.claims[c.server.ID] = listed{c, b.changes}
	return true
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
