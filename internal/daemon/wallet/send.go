package wallet

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/storage/store"
)

// SetFeeRate sets the rate of payments that name none, until the wallet is next loaded. 0 is the default.
func (w *Wallet) SetFeeRate(rate int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.feeRate = rate
}

// turn waits until nothing else is being spent or offered. Unless it fails, call done.
func (w *Wallet) turn(ctx context.Context) (done func(), err error) {
	select {
	case w.spending <- struct{}{}:
		return func() { <-w.spending }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// prepare takes the turn, with the book up to date and earlier payments offered, whose change
// may be needed.
func (w *Wallet) prepare(ctx context.Context) (done func(), err error) {
	if done, err = w.turn(ctx); err != nil {
		return nil, err
	}
	if err := w.catchUp(ctx, w.Patience); err != nil {
		done()
		return nil, err
	}
	w.offerDue(ctx)
	return done, nil
}

// Pay funds, signs, stores and sends a transaction. Once it has succeeded the wallet offers the
// transaction until it is settled, whether or not the network has taken it yet.
func (w *Wallet) Pay(ctx context.Context, req Request, note Note) (*Funded, error) {
	return w.pay(ctx, nil, func() (*Funded, Note, error) {
		f, err := w.fund(req)
		return f, note, err
	})
}

// pay calls build with the lock held.
func (w *Wallet) pay(ctx context.Context, replaces *chainhash.Hash, build func() (*Funded, Note, error)) (*Funded, error) {
	done, err := w.prepare(ctx)
	if err != nil {
		return nil, err
	}
	defer done()
	w.mu.Lock()
	defer w.mu.Unlock()
	f, note, err := build()
	if err == nil {
		err = Sign(f.Tx, f.coins)
	}
	if err != nil {
		return nil, err
	}
	p := &record{tx: f.Tx, id: f.Tx.TxHash(), time: w.Index.Clock.Now().Unix(), replaces: replaces}
	unissue := w.issueChange(f)
	w.sending = p
	err = w.save(func(f *file) {
		if note != (Note{}) {
			f.Notes = with(f.Notes, p.id.String(), note)
		}
	})
	if err != nil {
		w.sending = nil
		unissue()
		return nil, err
	}
	outcome := w.send(ctx, f.Tx)
	if w.sending = nil; errors.Is(outcome.failure, ErrRefused) {
		unissue()
		return nil, errors.Join(outcome.failure, w.save(func(f *file) {
			f.Notes = maps.Clone(f.Notes)
			delete(f.Notes, p.id.String())
		}))
	} else if outcome.failure != nil {
		w.Log.Warn("a payment was not taken, and will be offered again", zap.Stringer("txid", p.id), zap.Error(outcome.failure))
	}
	r := w.enter(p.tx, p.id, p.time)
	r.sent, r.abandoned, r.replaces, r.offer = true, false, replaces, outcome
	if i := slices.Index(w.filed, p); i >= 0 {
		w.filed[i] = r
	}
	// The payment stands whatever becomes of the index, whose failure stops the node.
	_ = w.write(r)
	w.poked.Fire() // so that the time for the next offer is set
	return f, nil
}

// issueChange counts the key of a transaction's change as issued, until undo is called.
func (w *Wallet) issueChange(f *Funded) (undo func()) {
	if f.newChange == nil {
		return func() {}
	}
	count := &w.ring.issued[*f.newChange]
	*count++
	ours := *count
	return func() {
		if *count == ours {
			*count--
		}
	}
}

// send needs the turn and the lock, and lets go of the lock meanwhile.
func (w *Wallet) send(ctx context.Context, tx *wire.MsgTx) offer {
	o := offer{at: time.Now(), tip: w.tip}
	w.mu.Unlock()
	o.failure = w.Chain.Send(ctx, tx)
	w.mu.Lock()
	if o.failure == nil {
		w.sends++
		o.taken = w.sends
	}
	return o
}

// keepOffering is apart from the rounds, so that slow peers do not hold up callers that read.
func (w *Wallet) keepOffering(ctx context.Context) {
	for {
		next := w.rounds.Next()
		done, err := w.turn(ctx)
		if err != nil {
			return
		}
		w.offerDue(ctx)
		if done(); !notify.Any(ctx, next, nil, nil) {
			return
		}
	}
}

// offerDue needs the turn.
func (w *Wallet) offerDue(ctx context.Context) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, r := range w.due() {
		if ctx.Err() == nil && !r.confirmed {
			r.offer = w.send(ctx, r.tx)
		}
	}
}

// due lists the payments to offer now, each after the ancestors that the network lacks too.
func (w *Wallet) due() (list []*record) {
	if !w.current {
		return nil // the chain may have settled them
	}
	o, seen := w.outlook(), map[*record]bool{}
	var visit func(r *record)
	visit = func(r *record) {
		if r == nil || r.confirmed || seen[r] || o.standing(r).fate > stranded {
			return
		}
		seen[r] = true
		for _, point := range spent(r) {
			visit(w.txs[point.Hash])
		}
		// A peer's word that it has a payment holds until the next block.
		moved := r.offer.tip != w.tip
		if r.held() && !w.verified && moved || !r.held() && (moved || r.offer.failure == nil || time.Since(r.offer.at) >= offerPause) {
			list = append(list, r)
		}
	}
	for _, r := range slices.SortedFunc(maps.Keys(w.open), func(a, b *record) int { return a.order - b.order }) {
		if r.sent {
			visit(r)
		}
	}
	return list
}

// Abandon stops offering a transaction that the network lacks, and frees its coins and those of
// its descendants.
func (w *Wallet) Abandon(ctx context.Context, id chainhash.Hash) error {
	done, err := w.turn(ctx)
	if err != nil {
		return err
	}
	defer done()
	if err := w.read(ctx); err != nil {
		return err
	}
	defer w.mu.Unlock()
	r := w.txs[id]
	if r == nil {
		return errUnknownTx
	} else if r.confirmed || r.listed {
		return fail(ErrUnknownTx, "Transaction not eligible for abandonment")
	}
	family := []*record{r}
	for i := 0; i < len(family); i++ {
		family[i].abandoned, family[i].offer = true, offer{}
		for index := range family[i].tx.TxOut {
			for _, child := range w.spenders[family[i].point(index)] {
				if !child.confirmed && !slices.Contains(family, child) {
					family = append(family, child)
				}
			}
		}
	}
	// An index that a power cut had set back would offer the payment again.
	return errors.Join(w.write(family...), w.DB.Commit(new(store.Batch)), w.save(nil))
}

// Send is Pay for one output.
func (w *Wallet) Send(out *wire.TxOut) (*wire.MsgTx, error) {
	f, err := w.Pay(context.Background(), Request{Tx: &wire.MsgTx{Version: 2, TxOut: []*wire.TxOut{out}}}, Note{})
	if err != nil {
		return nil, err
	}
	return f.Tx, nil
}
