package chain

import (
	"cmp"
	"maps"
	"math/big"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
)

const (
	recentLeaves = 16

	// margin is how many blocks' work a chain may be behind the tip, and still matter.
	margin = 144
)

// Leaves returns the end of every chain, the newest last.
func (x *Index) Leaves() []*Entry {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return slices.SortedFunc(maps.Keys(x.leaves), byArrival)
}

func byArrival(a, b *Entry) int { return cmp.Compare(a.arrival, b.arrival) }

// RecentLeaves returns the newest of the Leaves. Anyone can fill this list cheaply, so
// it must not decide what a node works on.
func (x *Index) RecentLeaves() []*Entry {
	leaves := x.Leaves()
	return leaves[max(0, len(leaves)-recentLeaves):]
}

// LeastWork returns the work below which a chain is too far behind the tip to matter.
func (x *Index) LeastWork() *big.Int {
	tip := x.Tip()
	slack := new(big.Int).Mul(blockchain.CalcWork(tip.Bitcoin.Bits), big.NewInt(margin))
	return slack.Sub(tip.Work, slack)
}

// Contenders returns the end of every chain with at least LeastWork that is neither
// accepted nor rejected for good. The most work comes first, and in a tie the first seen.
func (x *Index) Contenders() (ends []*Entry) {
	least := x.LeastWork()
	x.mu.RLock()
	defer x.mu.RUnlock()
	for e := range x.leaves {
		for e.fault != nil && e.fault.verdict.rejection().Final() && e.Work.Cmp(least) >= 0 {
			e = e.fault.Parent
		}
		if !e.accepted && e.Work.Cmp(least) >= 0 {
			ends = append(ends, e)
		}
	}
	slices.SortFunc(ends, func(a, b *Entry) int { return cmp.Or(b.Work.Cmp(a.Work), byArrival(a, b)) })
	return slices.Compact(ends)
}
