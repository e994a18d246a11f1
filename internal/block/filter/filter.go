// Package filter sums up the scripts of a block in a few bytes for each, so that a wallet can
// tell which blocks concern it without naming a script to anyone.
//
// A filter is a Golomb-coded set with the parameters of BIP158. Its items are not the scripts
// but their SHA-256, which is all that a wallet of the Electrum protocol tells its server.
package filter

import (
	"crypto/sha256"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2/gcs"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spar-node/spar/internal/block/payload"
)

const (
	// A script that is not in a block matches its filter once in oneIn.
	bits, oneIn = 19, 784931

	// MaxSize is above the filter of any valid block, which has under 110,000 scripts.
	MaxSize = 512 << 10
)

// An Item is the SHA-256 of a script.
type Item [sha256.Size]byte

// ItemOf returns a script's item.
func ItemOf(script []byte) Item { return sha256.Sum256(script) }

// Items returns the item of each script that a transaction pays or spends, once. Scripts that
// are empty or start with OP_RETURN have none.
func Items(r *payload.Record) []Item {
	items := make(map[Item]bool)
	add := func(script []byte) {
		if len(script) > 0 && script[0] != txscript.OP_RETURN {
			items[ItemOf(script)] = true
		}
	}
	for _, out := range r.Tx.MsgTx().TxOut {
		add(out.PkScript)
	}
	for _, spend := range r.Spends {
		add(spend.Output.PkScript)
	}
	return slices.Collect(maps.Keys(items))
}

// A Filter is the number of its items as a CompactSize, and then their coded set.
type Filter []byte

// Build returns the filter of a block, given all its transactions.
func Build(block chainhash.Hash, records []*payload.Record) Filter {
	items := make(map[Item]bool)
	for _, r := range records {
		for _, item := range Items(r) {
			items[item] = true
		}
	}
	// Both fail only for 2^32 items.
	set, _ := gcs.BuildGCSFilter(bits, oneIn, [gcs.KeySize]byte(block[:]), NewQuery(slices.Collect(maps.Keys(items))))
	f, _ := set.NBytes()
	return f
}

// A Query is the items that a wallet looks for.
type Query [][]byte

// NewQuery shares the memory of items.
func NewQuery(items []Item) Query {
	q := make(Query, len(items))
	for i := range items {
		q[i] = items[i][:]
	}
	return q
}

// Matches reports whether a block may hold any of some items. A filter that cannot be read
// matches, so that it hides nothing.
func (f Filter) Matches(block chainhash.Hash, q Query) bool {
	set, err := gcs.FromNBytes(bits, oneIn, f)
	if err != nil {
		return true
	}
	// MatchAny would allocate whatever count the filter claims.
	matches, err := set.ZipMatchAny([gcs.KeySize]byte(block[:]), q)
	return matches || err != nil
}

// A Hash is the SHA-256 of a filter.
type Hash [sha256.Size]byte

// Hash returns the filter's hash.
func (f Filter) Hash() Hash { return sha256.Sum256(f) }

// A Link commits to the filters of a block and all its ancestors. That of genesis is zero.
type Link [sha256.Size]byte

// Next returns the link of a child block.
func (l Link) Next(child Hash) Link { return sha256.Sum256(append(l[:], child[:]...)) }
