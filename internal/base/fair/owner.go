// Package fair shares room and turns among parties of which most may be one attacker.
//
// Parties form a tree: ranks, address groups, addresses, keys. At each level every branch has
// the same claim, so more keys gain an attacker nothing, and strangers never take the part of
// a higher rank. A part that nobody uses is free for the others.
package fair

import (
	"context"
	"net/netip"
)

// A Rank says how hard it is to become such a party.
type Rank int

// The ranks.
const (
	Stranger    Rank = iota
	Established      // has been a peer for a while
	Discovered       // the node has dialled it
	Named            // by the operator
	Own              // the node itself
)

// An Owner is a party.
type Owner struct {
	Rank    Rank
	Address netip.Addr
	Key     string
}

// Group returns the addresses that one operator gets cheaply along with ip.
func Group(ip netip.Addr) netip.Prefix {
	if ip.Is4() {
		return netip.PrefixFrom(ip, 16).Masked()
	}
	return netip.PrefixFrom(ip, 32).Masked()
}

// Site returns what counts as one address: in IPv6, one site has a whole /48.
func Site(ip netip.Addr) netip.Prefix { return netip.PrefixFrom(ip, min(ip.BitLen(), 48)).Masked() }

// A path names an owner's branch at each level.
type path [4]Owner

func (o Owner) path() path {
	return path{{Rank: o.Rank}, {Address: Group(o.Address).Addr()}, {Address: Site(o.Address).Addr()}, {Key: o.Key}}
}

type ownerKey struct{}

// For returns a context whose work is done for a party. Its rank may change meanwhile.
func For(ctx context.Context, owner func() Owner) context.Context {
	return context.WithValue(ctx, ownerKey{}, owner)
}

// OwnerOf returns the party for which a context works, which by default is the node itself.
func OwnerOf(ctx context.Context) Owner {
	if owner, ok := ctx.Value(ownerKey{}).(func() Owner); ok {
		return owner()
	}
	return Owner{Rank: Own}
}
