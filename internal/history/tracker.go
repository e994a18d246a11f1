package history

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/btcsuite/btcd/chainhash/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/filter"
)

// MaxScripts is how many scripts a tracker watches at a time.
const MaxScripts = 20_000

// ErrTooLarge reports a script whose transactions the tracker has no room for. Wallets know it
// by these words.
var ErrTooLarge = errors.New("history too large")

// An Entry is a transaction that pays or spends a script.
type Entry struct {
	*Tx

	Block    *chain.Entry // nil while it is unconfirmed
	Position int
	Branch   []chainhash.Hash

	// Chained means that it spends another unconfirmed transaction.
	Chained bool
}

// A Tracker keeps, in memory, the histories of the scripts that are watched. What it has of
// others stays while there is room, so that a wallet that comes back need not start over. It is
// safe for concurrent use.
type Tracker struct {
	Users

	// Changed fires when the tip or a history may have.
	Changed notify.Signal

	source Source
	log    *zap.Logger
	added  notify.Signal

	mu      sync.Mutex
	view    View
	fresh   bool // the view is
	failure error
	scripts map[filter.Item]*script
	held    holdings
	pending pending
}

type script struct {
	item      filter.Item
	watchers  int
	scanned   int32 // a height on the view's chain
	confirmed []*Entry
	bytes     int // of those
	tooLarge  bool
}

// NewTracker returns a tracker that watches nothing.
func NewTracker(source Source, log *zap.Logger) *Tracker {
	return &Tracker{source: source, log: log, scripts: map[filter.Item]*script{}, held: newHoldings(heldBytes)}
}

// Watch keeps a script's history up to date, until the returned function is called.
func (t *Tracker) Watch(item filter.Item) (release func(), err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.scripts[item]
	if s == nil {
		if len(t.scripts) >= MaxScripts && !t.forgetUnwatched() {
			return nil, fmt.Errorf("this node watches %d scripts, which is its limit", MaxScripts)
		}
		s = &script{item: item}
		t.scripts[item], t.pending.current = s, false
	}
	if s.watchers++; s.watchers == 1 {
		t.added.Fire()
	}
	stop := t.Use()
	return sync.OnceFunc(func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if s.watchers--; s.watchers == 0 && s.tooLarge {
			delete(t.scripts, item) // there may be room the next time
		}
		stop()
	}), nil
}

// forgetUnwatched reports whether that has made any room. It needs the lock.
func (t *Tracker) forgetUnwatched() bool {
	before := len(t.scripts)
	for item, s := range t.scripts {
		if s.watchers == 0 {
			t.rewind(s, 0)
			delete(t.scripts, item)
		}
	}
	return len(t.scripts) < before
}

// rewind forgets what a script has above a height. It needs the lock.
func (t *Tracker) rewind(s *script, height int32) {
	keep := len(s.confirmed)
	for ; keep > 0 && s.confirmed[keep-1].Block.Height > height; keep-- {
		s.bytes -= t.held.drop(s.confirmed[keep-1])
	}
	clear(s.confirmed[keep:])
	s.scanned, s.confirmed, t.pending.current = min(s.scanned, height), s.confirmed[:keep], false
}

// await returns once ready, which runs under the lock, is true of a fresh view.
func (t *Tracker) await(ctx context.Context, ready func() bool) error {
	for {
		changed := t.Changed.Next()
		t.mu.Lock()
		done := t.fresh && ready()
		t.mu.Unlock()
		if done {
			return nil
		} else if !notify.Any(ctx, changed, nil, nil) {
			return ctx.Err()
		}
	}
}

// View waits until the source has caught up, and returns what the histories are brought up to.
func (t *Tracker) View(ctx context.Context) (view View, err error) {
	defer t.Use()()
	err = t.await(ctx, func() bool {
		view = t.view
		return true
	})
	return view, err
}

// History waits until it has a script's whole history: the confirmed part in the order of the
// chain, and then the rest. The entries must not be changed.
func (t *Tracker) History(ctx context.Context, item filter.Item) (entries []*Entry, err error) {
	release, err := t.Watch(item)
	if err != nil {
		return nil, err
	}
	defer release()
	var failure error
	err = t.await(ctx, func() (whole bool) {
		entries, whole, failure = t.history(item)
		return whole
	})
	return entries, errors.Join(err, failure)
}

// Peek is History for a watched script. In place of waiting it returns false.
func (t *Tracker) Peek(item filter.Item) (entries []*Entry, whole bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.history(item)
}

func (t *Tracker) history(item filter.Item) ([]*Entry, bool, error) {
	switch s := t.scripts[item]; {
	case s != nil && s.tooLarge:
		return nil, true, ErrTooLarge
	case s == nil || !t.fresh || s.scanned != t.view.Tip.Height:
		return nil, false, nil
	default:
		return slices.Concat(s.confirmed, t.unconfirmed()[item]), true, nil
	}
}

// Find returns a transaction of some script's history or of the mempool, or nil.
func (t *Tracker) Find(txid chainhash.Hash) *Entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h := t.held.txs[txid]; h != nil {
		return h.Entry
	} else if !t.fresh {
		return nil
	}
	if tx := t.view.Mempool.Find(txid); tx != nil {
		return &Entry{Tx: tx}
	}
	return nil
}

// A Rescan is the progress of the watched script that is furthest behind.
type Rescan struct {
	Height  int32  `json:"height"`
	Target  int32  `json:"target"`
	Failure string `json:"failure,omitempty"` // of the last step, which is tried again
}

// Rescan returns nil while every history is whole.
func (t *Tracker) Rescan() *Rescan {
	t.mu.Lock()
	defer t.mu.Unlock()
	behind := t.behind()
	if len(behind) == 0 {
		return nil
	}
	r := &Rescan{Height: behind[0].scanned, Target: t.view.Tip.Height}
	if t.failure != nil {
		r.Failure = t.failure.Error()
	}
	return r
}
