package wallet

import (
	"cmp"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/wire/v2"
)

// settledDepth is how deep a payment, or its rival, lies before the wallet's file lets go of it.
// The index keeps it, and it returns to the file if the chain undoes that.
const settledDepth = 6

// A fate is the outlook of an unconfirmed transaction. A child's is no better than its parents'.
type fate int

const (
	waiting    fate = iota // for a block; its outputs count
	stranded               // the network lacks it or a parent, and the wallet did not send that
	displaced              // by another unconfirmed transaction
	dropped                // abandoned, or the reward of a block that the chain has left
	conflicted             // with a block
)

type standing struct {
	fate    fate
	depth   int32 // of the block that it conflicts with
	trusted bool  // it and its unconfirmed ancestors spend only the wallet's coins
}

// An outlook picks, among unconfirmed transactions that spend the same coins, those that count.
// It holds while the wallet's lock does.
type outlook struct {
	w        *Wallet
	of       map[*record]standing
	spent    map[wire.OutPoint]bool // by one that is waiting
	reserved map[wire.OutPoint]bool // by a stranded payment, which may yet be mined
}

// outlook puts first what the node has verified of others, then the wallet's payments, the newest
// first, as a replacement is, and last what peers say.
func (w *Wallet) outlook() outlook {
	rank := func(r *record) int {
		switch {
		case r.sent:
			return 1
		case w.verified && r.listed:
			return 0
		}
		return 2
	}
	o := outlook{w, map[*record]standing{}, map[wire.OutPoint]bool{}, map[wire.OutPoint]bool{}}
	for _, r := range slices.SortedFunc(maps.Keys(w.open), func(a, b *record) int { return cmp.Or(rank(a)-rank(b), b.order-a.order) }) {
		o.standing(r)
	}
	return o
}

func (o outlook) standing(r *record) standing {
	if r.confirmed {
		return standing{trusted: true}
	} else if s, known := o.of[r]; known {
		return s
	}
	s, points := standing{trusted: true}, spent(r)
	worsen := func(f fate, depth int32) { s.fate, s.depth = max(s.fate, f), max(s.depth, depth) }
	if r.abandoned || blockchain.IsCoinBaseTx(r.tx) {
		worsen(dropped, 0)
	} else if !r.sent && !r.listed {
		worsen(stranded, 0)
	}
	for _, point := range points {
		if _, ours := o.w.coin(point); !ours {
			s.trusted = false
		}
		if parent := o.w.txs[point.Hash]; parent != nil {
			above := o.standing(parent)
			worsen(above.fate, above.depth)
			s.trusted = s.trusted && above.trusted
		} else if r.sent {
			worsen(stranded, 0)
		}
	}
	for _, point := range points {
		if rival := o.w.confirmedSpender(point); rival != nil {
			worsen(conflicted, o.w.confirmations(rival))
		} else if o.spent[point] {
			worsen(displaced, 0)
		}
	}
	for _, point := range points {
		if s.fate == waiting {
			o.spent[point] = true
		} else if s.fate == stranded && r.sent {
			o.reserved[point] = true
		}
	}
	s.trusted = s.trusted && s.fate == waiting
	o.of[r] = s
	return s
}

// unsettled lists the payments that belong in the wallet's file, the oldest first.
func (w *Wallet) unsettled() (list []*record) {
	o := w.outlook()
	for r := range w.open {
		if r.sent && !r.abandoned && o.standing(r).depth < settledDepth {
			list = append(list, r)
		}
	}
	for _, r := range slices.Backward(w.confirmed) {
		if w.confirmations(r) >= settledDepth {
			break
		} else if r.sent {
			list = append(list, r)
		}
	}
	slices.SortFunc(list, func(a, b *record) int { return a.order - b.order })
	if w.sending != nil {
		list = append(list, w.sending)
	}
	return list
}
