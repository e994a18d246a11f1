package wallet

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/base/notify"
)

const (
	// roundPause spaces out the rounds that no caller waits for.
	roundPause = time.Second

	// retryPause follows a round that failed, and offerPause an offer.
	retryPause = 5 * time.Second
	offerPause = 30 * time.Second

	infoPatience = time.Second
)

// run follows the chain and offers payments again, until ctx ends. Only it reads the chain, so
// a caller that gives up wastes nothing.
func (w *Wallet) run(ctx context.Context) {
	var wg sync.WaitGroup
	defer wg.Wait()
	if !w.awaitUse(ctx) {
		return
	}
	defer w.Chain.Use()()
	wg.Go(func() { w.keepOffering(ctx) })
	for {
		poked, changed := w.poked.Next(), w.Chain.Changed()
		var again <-chan time.Time
		if pause := w.round(ctx); pause > 0 {
			again = time.After(pause)
		}
		select {
		case <-ctx.Done():
			return
		case <-poked:
		case <-again:
		case <-changed:
			notify.Wait(ctx, poked, roundPause)
		}
	}
}

// awaitUse spares a node the work of a default wallet that nobody has touched.
func (w *Wallet) awaitUse(ctx context.Context) bool {
	poked := w.poked.Next()
	w.mu.Lock()
	wanted := w.name != "" || w.asked > 0 || w.used()
	w.mu.Unlock()
	return wanted || notify.Any(ctx, poked, nil, nil)
}

// round brings the book up to date. It returns when to do so again though nothing changes, or 0.
func (w *Wallet) round(ctx context.Context) (pause time.Duration) {
	w.mu.Lock()
	asked, sends := w.asked, w.sends
	err := w.ring.fill()
	w.mu.Unlock()
	if err == nil {
		err = w.scan(ctx)
	}
	if err == nil {
		err = w.readPool(ctx, sends)
	}

	defer w.rounds.Fire()
	w.mu.Lock()
	defer w.mu.Unlock()
	if ctx.Err() != nil {
		return 0
	}
	if err != nil && w.failure == nil && !errors.Is(err, errNoTip) {
		w.Log.Warn("the wallet cannot read the chain, and keeps trying", zap.Error(err))
	}
	if w.answered, w.failure, w.current = asked, err, err == nil; err != nil {
		return retryPause
	}
	unsettled := w.unsettled()
	if !slices.Equal(unsettled, w.filed) {
		if err := w.save(nil); err != nil {
			w.Log.Warn("cannot write the wallet", zap.Error(err))
			w.filed = unsettled // so that it is said once
		}
	}
	if slices.ContainsFunc(unsettled, func(r *record) bool { return !r.confirmed }) {
		return offerPause
	}
	return 0
}

// catchUp waits for a round that begins after it is called. Its patience, unless that is 0, runs
// from when the wallet fell behind, so a long scan does not hold up every call.
func (w *Wallet) catchUp(ctx context.Context, patience time.Duration) error {
	w.mu.Lock()
	w.asked++
	asked := w.asked
	var expired <-chan time.Time
	if patience > 0 && !w.behindSince.IsZero() {
		expired = time.After(max(patience-time.Since(w.behindSince), patience/20))
	} else if patience > 0 {
		expired = time.After(patience)
	}
	w.mu.Unlock()
	for w.poked.Fire(); ; {
		next := w.rounds.Next()
		w.mu.Lock()
		done, err := w.answered >= asked, w.failure
		w.mu.Unlock()
		if done && err != nil {
			return fail(ErrBehind, "The wallet cannot read the chain: %v", err)
		} else if done {
			return nil
		}
		select {
		case <-next:
		case <-expired:
			return fail(ErrBehind, "Wallet is currently rescanning. getwalletinfo shows the progress")
		case <-w.stopped:
			return errClosed
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// read brings the book as far up to date as patience allows and, unless it fails, takes the lock.
func (w *Wallet) read(ctx context.Context) error {
	if err := w.catchUp(ctx, w.Patience); err != nil && (w.Patience == 0 || !errors.Is(err, ErrBehind)) {
		return err
	}
	w.mu.Lock()
	return nil
}
