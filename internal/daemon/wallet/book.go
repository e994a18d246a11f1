package wallet

import (
	"slices"
	"sort"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
)

// A record is a transaction that concerns the wallet, or conflicts with one that does.
type record struct {
	tx    *wire.MsgTx
	id    chainhash.Hash
	time  int64 // when the wallet first saw it
	order int

	// block is the last that held it, which the chain may have left.
	block     *chain.Entry
	position  int
	confirmed bool

	sent      bool // by this wallet, which offers it until it is settled
	abandoned bool
	replaces  *chainhash.Hash

	kept   bool // in the index; what is only a peer's word is not
	listed bool // among the node's unconfirmed transactions
	offer  offer

	// Of an unverified transaction: how many inputs were checked, and whether all passed.
	checked   int
	authentic bool
}

// An offer is the last attempt to send a transaction.
type offer struct {
	at      time.Time
	tip     *chain.Entry
	taken   int // its number among the wallet's sends, or 0 if it failed or was dropped since
	failure error
}

// held reports whether the network has an unconfirmed transaction, as far as the wallet knows.
func (r *record) held() bool { return r.listed || r.offer.taken > 0 }

func (r *record) point(index int) wire.OutPoint {
	return wire.OutPoint{Hash: r.id, Index: uint32(index)}
}

// A book is a wallet's transactions, arranged so that balances need only its coins, and a
// reorganisation nothing unless it undoes a transaction. Its methods need the wallet's lock.
type book struct {
	tip       *chain.Entry
	txs       map[chainhash.Hash]*record
	spenders  map[wire.OutPoint][]*record
	coins     map[wire.OutPoint]*record // the wallet's outputs that no block spends
	confirmed []*record                 // by height
	open      map[*record]bool          // all others
	lastOrder int
}

func newBook() book {
	return book{
		txs: map[chainhash.Hash]*record{}, spenders: map[wire.OutPoint][]*record{},
		coins: map[wire.OutPoint]*record{}, open: map[*record]bool{},
	}
}

func (b *book) confirmations(r *record) int32 {
	if !r.confirmed {
		return 0
	}
	return b.tip.Height - r.block.Height + 1
}

func (b *book) confirmedSpender(point wire.OutPoint) *record {
	for _, r := range b.spenders[point] {
		if r.confirmed {
			return r
		}
	}
	return nil
}

// output returns an output of a known transaction, or nil.
func (b *book) output(point wire.OutPoint) *wire.TxOut {
	if r := b.txs[point.Hash]; r != nil && uint64(point.Index) < uint64(len(r.tx.TxOut)) {
		return r.tx.TxOut[point.Index]
	}
	return nil
}

// ownerOf returns nil unless an output is the wallet's, or watched.
func (w *Wallet) ownerOf(point wire.OutPoint) *owner {
	if out := w.output(point); out != nil {
		return w.ring.owners[string(out.PkScript)]
	}
	return nil
}

// coin returns an output that the wallet has the key of.
func (w *Wallet) coin(point wire.OutPoint) (Coin, bool) {
	if o := w.ownerOf(point); o != nil && o.key != nil {
		return Coin{point, w.output(point).Value, o.key}, true
	}
	return Coin{}, false
}

func (w *Wallet) concerns(tx *wire.MsgTx) bool {
	return slices.ContainsFunc(tx.TxOut, func(out *wire.TxOut) bool { return w.ring.owners[string(out.PkScript)] != nil }) ||
		slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return w.ownerOf(in.PreviousOutPoint) != nil })
}

// enter returns the record of a transaction, which it adds as unconfirmed if it is new.
func (w *Wallet) enter(tx *wire.MsgTx, id chainhash.Hash, seen int64) *record {
	r := w.txs[id]
	if r == nil {
		w.lastOrder++
		r = &record{tx: tx, id: id, time: seen, order: w.lastOrder}
		w.txs[id], w.open[r] = r, true
		for _, point := range spent(r) {
			w.spenders[point] = append(w.spenders[point], r)
		}
	}
	w.credit(r)
	return r
}

// spent lists the outputs that a transaction spends, of which a coinbase has none.
func spent(r *record) (points []wire.OutPoint) {
	for _, in := range r.tx.TxIn {
		if in.PreviousOutPoint.Hash != (chainhash.Hash{}) {
			points = append(points, in.PreviousOutPoint)
		}
	}
	return points
}

// credit notes which of a transaction's outputs are the wallet's.
func (w *Wallet) credit(r *record) {
	for i, out := range r.tx.TxOut {
		if o := w.ring.owners[string(out.PkScript)]; o != nil {
			if w.ring.use(o, r.confirmed); w.confirmedSpender(r.point(i)) == nil {
				w.coins[r.point(i)] = r
			}
		}
	}
}

// forget removes an unconfirmed transaction.
func (b *book) forget(r *record) {
	delete(b.txs, r.id)
	delete(b.open, r)
	for i := range r.tx.TxOut {
		delete(b.coins, r.point(i))
	}
	for _, point := range spent(r) {
		b.spenders[point] = slices.DeleteFunc(b.spenders[point], func(other *record) bool { return other == r })
		if len(b.spenders[point]) == 0 {
			delete(b.spenders, point)
		}
	}
}

// confirm counts a transaction as part of its block, which the tip must contain.
func (w *Wallet) confirm(r *record) {
	at := sort.Search(len(w.confirmed), func(i int) bool { return w.confirmed[i].block.Height > r.block.Height })
	w.confirmed = slices.Insert(w.confirmed, at, r)
	r.confirmed, r.abandoned, r.listed, r.offer = true, false, false, offer{}
	delete(w.open, r)
	for _, point := range spent(r) {
		delete(w.coins, point)
	}
	w.credit(r)
}

// moveTip undoes the transactions of blocks that the chain has left, and does those of blocks
// that it has come back to.
func (w *Wallet) moveTip(tip *chain.Entry) {
	if tip == w.tip {
		return
	}
	w.tip = tip
	before := len(w.confirmed)
	for len(w.confirmed) > 0 && !tip.Contains(w.confirmed[len(w.confirmed)-1].block) {
		r := w.confirmed[len(w.confirmed)-1]
		w.confirmed, r.confirmed, w.open[r] = w.confirmed[:len(w.confirmed)-1], false, true
		for _, point := range spent(r) {
			if w.ownerOf(point) != nil {
				w.coins[point] = w.txs[point.Hash]
			}
		}
	}
	if len(w.confirmed) < before {
		clear(w.ring.paid[:])
		for _, r := range w.confirmed {
			w.credit(r)
		}
	}
	var back []*record
	for r := range w.open {
		if r.block != nil && tip.Contains(r.block) {
			back = append(back, r)
		}
	}
	slices.SortFunc(back, func(a, b *record) int { return int(a.block.Height - b.block.Height) })
	for _, r := range back {
		w.confirm(r)
	}
}
