package wallet

import (
	"bytes"
	"cmp"
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
)

// An Unspent is a coin of the wallet. One that is only watched has no Key.
type Unspent struct {
	Coin
	Script        []byte
	Address       Address
	Confirmations int32

	// Safe is false for an unconfirmed payment from someone else.
	Safe bool

	// Unverified marks an unconfirmed payment for which there is only a peer's word.
	Unverified bool

	immature bool
	ready    bool // the network has its transaction, and so would take a child
}

// immature waits one block longer than consensus, as Bitcoin Core's wallet does.
func (w *Wallet) immature(r *record) bool {
	return blockchain.IsCoinBaseTx(r.tx) && w.confirmations(r) <= int32(w.params.CoinbaseMaturity)
}

// unspent needs the lock. It leaves out the Address, which is dear.
func (w *Wallet) unspent() iter.Seq[Unspent] {
	return func(yield func(Unspent) bool) {
		o := w.outlook()
		for point, r := range w.coins {
			s, out := o.standing(r), r.tx.TxOut[point.Index]
			if s.fate != waiting || o.spent[point] || o.reserved[point] {
				continue
			}
			if !yield(Unspent{
				Coin: Coin{point, out.Value, w.ring.owners[string(out.PkScript)].key}, Script: out.PkScript,
				Confirmations: w.confirmations(r), Safe: s.trusted, Unverified: w.hearsay(r),
				immature: w.immature(r), ready: r.confirmed || r.held(),
			}) {
				return
			}
		}
	}
}

func (w *Wallet) hearsay(r *record) bool { return !r.confirmed && !r.sent && r.listed && !w.verified }

func comparePoints(a, b wire.OutPoint) int {
	return cmp.Or(bytes.Compare(a.Hash[:], b.Hash[:]), cmp.Compare(a.Index, b.Index))
}

func largestFirst(a, b Unspent) int {
	if order := cmp.Or(cmp.Compare(b.Value, a.Value), cmp.Compare(b.Confirmations, a.Confirmations)); order != 0 {
		return order
	}
	return comparePoints(a.Point, b.Point)
}

// Unspent lists the wallet's coins, the largest first. Immature rewards, locked coins and those
// that an unconfirmed transaction spends are left out.
func (w *Wallet) Unspent(ctx context.Context) (list []Unspent, err error) {
	if err := w.read(ctx); err != nil {
		return nil, err
	}
	defer w.mu.Unlock()
	for coin := range w.unspent() {
		if !coin.immature && !w.locked[coin.Point] {
			coin.Address = w.describe(coin.Script)
			list = append(list, coin)
		}
	}
	slices.SortFunc(list, largestFirst)
	return list, nil
}

// A Balance is in satoshis.
type Balance struct {
	Trusted  int64 // confirmed, or the wallet's own change
	Pending  int64 // unconfirmed payments from others
	Immature int64
}

// Balances are a wallet's, as of a block.
type Balances struct {
	Mine, Watched Balance
	Watching      bool
	Block         *chain.Entry
}

// Balances sums the wallet's coins.
func (w *Wallet) Balances(ctx context.Context) (Balances, error) { return w.BalancesAt(ctx, 0) }

// BalancesAt trusts only coins with some confirmations.
func (w *Wallet) BalancesAt(ctx context.Context, confirmations int32) (Balances, error) {
	if err := w.read(ctx); err != nil {
		return Balances{}, err
	}
	defer w.mu.Unlock()
	return w.balances(confirmations), nil
}

func (w *Wallet) balances(confirmations int32) Balances {
	b := Balances{Watching: len(w.file.Watched) > 0, Block: w.lastBlock()}
	for coin := range w.unspent() {
		sum := &b.Mine
		if coin.Key == nil {
			sum = &b.Watched
		}
		switch {
		case coin.immature:
			sum.Immature += coin.Value
		case !coin.Safe:
			sum.Pending += coin.Value
		case coin.Confirmations >= confirmations:
			sum.Trusted += coin.Value
		}
	}
	return b
}

// lastBlock returns the block up to which the book is whole.
func (w *Wallet) lastBlock() *chain.Entry { return cmp.Or(w.scanned, w.tip.Ancestor(0)).Fork(w.tip) }

// Lock keeps coins from being chosen, or lets them be again, until the wallet is next loaded.
func (w *Wallet) Lock(ctx context.Context, points []wire.OutPoint, lock bool) error {
	if err := w.read(ctx); err != nil {
		return err
	}
	defer w.mu.Unlock()
	o := w.outlook()
	for _, point := range points {
		switch {
		case w.txs[point.Hash] == nil:
			return fail(ErrParameter, "Invalid parameter, unknown transaction")
		case w.output(point) == nil:
			return fail(ErrParameter, "Invalid parameter, vout index out of bounds")
		case o.spent[point] || w.confirmedSpender(point) != nil:
			return fail(ErrParameter, "Invalid parameter, expected unspent output")
		case lock && w.locked[point]:
			return fail(ErrParameter, "Invalid parameter, output already locked")
		case !lock && !w.locked[point]:
			return fail(ErrParameter, "Invalid parameter, expected locked output")
		}
	}
	for _, point := range points {
		if delete(w.locked, point); lock {
			w.locked[point] = true
		}
	}
	return nil
}

// UnlockAll undoes every Lock.
func (w *Wallet) UnlockAll() {
	w.mu.Lock()
	defer w.mu.Unlock()
	clear(w.locked)
}

// Locked lists the locked coins that nothing spends.
func (w *Wallet) Locked(ctx context.Context) ([]wire.OutPoint, error) {
	if err := w.read(ctx); err != nil {
		return nil, err
	}
	defer w.mu.Unlock()
	maps.DeleteFunc(w.locked, func(point wire.OutPoint, _ bool) bool { return w.confirmedSpender(point) != nil })
	spent := w.outlook().spent // by payments that may yet be abandoned
	return slices.DeleteFunc(slices.SortedFunc(maps.Keys(w.locked), comparePoints), func(point wire.OutPoint) bool { return spent[point] }), nil
}
