package wallet

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
)

// scanBatch is how many blocks the chain is asked about at once.
const scanBatch = 1000

var errNoTip = errors.New("the node has yet to sync with its peers")

// scanState is how far a wallet has read the chain.
type scanState struct {
	// scanned is the last block read, or nil if the scan is to start at the wallet's birth. It is
	// ahead of a tip that lags.
	scanned   *chain.Entry
	revision  uint64
	rewinds   int
	restoring bool // the first scan of a restored wallet has not ended

	behindSince time.Time // zero unless a scan is under way
	scanFrom    int32

	asked, answered int   // callers' requests for a round
	failure         error // of the last round
	current         bool  // the last round succeeded
}

// birth returns a block up to which the chain cannot concern the wallet.
func (w *Wallet) birth() *chain.Entry {
	if hash, err := chainhash.NewHashFromStr(w.file.Birth); err == nil {
		if e := w.Index.Lookup(*hash); e != nil {
			return e
		}
	}
	return w.Index.Tip().Ancestor(0)
}

// rewind makes the scan read again what follows a block. It needs the lock.
func (w *Wallet) rewind(to *chain.Entry) {
	if w.scanned == nil {
		w.scanned = w.birth()
	}
	w.scanned, w.behindSince = w.scanned.Fork(to), time.Time{}
	w.rewinds++
}

// Rescan reads the chain again from a height, looking as far ahead as a restored wallet does.
func (w *Wallet) Rescan(ctx context.Context, from int32) error {
	w.mu.Lock()
	w.ring.restored = true
	w.rewind(w.tip.Ancestor(min(max(from-1, 0), w.tip.Height)))
	err := errors.Join(w.ring.fill(), w.write())
	w.mu.Unlock()
	if err != nil {
		return err
	}
	return w.catchUp(ctx, 0)
}

func (w *Wallet) progress() *Scan {
	if w.behindSince.IsZero() && w.failure == nil {
		return nil
	}
	s := &Scan{Failure: w.failure}
	if !w.behindSince.IsZero() {
		s.Duration = time.Since(w.behindSince)
		s.Progress = min(1, max(0, float64(w.scanned.Height-w.scanFrom)/float64(max(1, w.tip.Height-w.scanFrom))))
	}
	return s
}

// awaitTip gives a node that has no tip a part of the callers' patience, once: it may have
// begun to look for one only now that a wallet is in use.
func (w *Wallet) awaitTip(ctx context.Context) (*chain.Entry, uint64) {
	deadline := time.Now()
	w.mu.Lock()
	if !errors.Is(w.failure, errNoTip) {
		deadline = deadline.Add(w.Patience / 4)
	}
	w.mu.Unlock()
	for {
		changed := w.Chain.Changed()
		tip, revision := w.Chain.Tip()
		if left := time.Until(deadline); tip != nil || left <= 0 || !notify.Wait(ctx, changed, left) {
			return tip, revision
		}
	}
}

// scan reads the chain up to the tip that it finds when it starts.
func (w *Wallet) scan(ctx context.Context) error {
	tip, revision := w.awaitTip(ctx)
	if tip == nil {
		return errNoTip
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	before, restoring := w.scanned, w.restoring
	if w.scanned == nil {
		w.scanned = w.birth()
	} else if revision != w.revision {
		w.rewind(w.birth())
	}
	w.revision = revision
	w.moveTip(tip)
	for !w.scanned.Contains(tip) {
		if w.scanned = w.scanned.Fork(tip); w.behindSince.IsZero() {
			w.behindSince, w.scanFrom = time.Now(), w.scanned.Height
		}
		if err := errors.Join(w.scanBlocks(ctx, tip.Path(w.scanned.Height+1, scanBatch)), w.write()); err != nil {
			return err
		}
		before = w.scanned
	}
	if w.behindSince, w.restoring = (time.Time{}), false; restoring || before != w.scanned {
		return w.write()
	}
	return nil
}

// scanBlocks needs the lock, and lets go of it while the chain works.
func (w *Wallet) scanBlocks(ctx context.Context, blocks []*chain.Entry) error {
	for len(blocks) > 0 {
		scripts, rewinds := w.ring.hashes, w.rewinds
		w.mu.Unlock()
		passed, txs, err := w.Chain.Match(ctx, blocks, scripts)
		w.mu.Lock()
		if err = errors.Join(err, ctx.Err()); err != nil || rewinds != w.rewinds {
			return err
		}
		if txs != nil {
			passed++
		}
		if passed < 1 || passed > len(blocks) {
			return errors.New("the node answered for blocks that it was not asked about")
		}
		found, err := w.readBlock(blocks[passed-1], txs)
		if err != nil {
			return err
		}
		if w.scanned, blocks = blocks[passed-1], blocks[passed:]; len(found) > 0 {
			if err := w.write(found...); err != nil {
				return err
			}
		}
	}
	return nil
}

// readBlock enters what concerns the wallet. A payment to a late key makes it look further
// ahead, and so at the block again.
func (w *Wallet) readBlock(e *chain.Entry, txs []*wire.MsgTx) (found []*record, err error) {
	for scripts := -1; err == nil && scripts != len(w.ring.hashes); err = w.ring.fill() {
		scripts, found = len(w.ring.hashes), nil
		for position, tx := range txs {
			if !w.concerns(tx) && !w.contradicts(tx) {
				continue
			}
			r := w.enter(tx, tx.TxHash(), min(w.Index.Clock.Now().Unix(), e.Bitcoin.Timestamp.Unix()))
			if !r.confirmed {
				r.tx, r.block, r.position = tx, e, position // the witness may differ from the one seen
				w.confirm(r)
			}
			found = append(found, r)
		}
	}
	return found, err
}

// contradicts reports whether a transaction spends what one in the index does.
func (b *book) contradicts(tx *wire.MsgTx) bool {
	return slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool {
		return slices.ContainsFunc(b.spenders[in.PreviousOutPoint], func(r *record) bool { return r.kept })
	})
}
