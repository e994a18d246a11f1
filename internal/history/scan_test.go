package history

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/payload"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// withholding is a source whose servers leave the request for one block open.
type withholding struct {
	*shelf
	height int32
}

func (s withholding) Block(ctx context.Context, e *chain.Entry) (*Block, error) {
	if e.Height == s.height {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return s.shelf.Block(ctx, e)
}

func TestARollbackDoesNotWaitForAFetch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newShelf(1)
		s.grow(0, 4)
		tracker := track(t, withholding{s, 5}, heldBytes)
		defer Must(tracker.Watch(itemOf(0)))()
		Must(tracker.History(t.Context(), itemOf(0)))
		s.grow(0, 1)
		time.Sleep(time.Minute)
		s.grow(2, 0)
		time.Sleep(time.Second)
		if entries, whole, _ := tracker.Peek(itemOf(0)); !whole || len(entries) != len(s.truth(itemOf(0))) {
			t.Errorf("after the rollback, whole is %t with %d transactions", whole, len(entries))
		}
	})
}

// paying returns the n-th payment to a script, padded to some size.
func paying(script, n, size int) *Tx {
	tx := wire.NewMsgTx(2)
	tx.AddTxIn(wire.NewTxIn(&wire.OutPoint{Hash: [32]byte{byte(script)}, Index: uint32(n)}, make([]byte, size), nil))
	tx.AddTxOut(wire.NewTxOut(btcutil.MaxSatoshi, scriptOf(script)))
	return NewTx(&payload.Record{Tx: btcutil.NewTx(tx), Spends: make([]payload.Spend, 1)})
}

func TestAFewHugePaymentsEndNoOtherHistory(t *testing.T) {
	tracker := NewTracker(nil, zap.NewNop())
	tracker.held.limit = 100_000
	defer Must(tracker.Watch(itemOf(0)))()
	defer Must(tracker.Watch(itemOf(1)))()
	for n, tx := range []*Tx{paying(0, 0, 0), paying(0, 1, 0), paying(0, 2, 0), paying(1, 0, 30_000), paying(1, 1, 30_000)} {
		block := Must(NewBlock(&chain.Entry{Height: int32(n + 1), Bitcoin: wire.BlockHeader{MerkleRoot: tx.ID}}, tx.Whole(), nil))
		tracker.advance(tracker.scripts, block.Entry.Height, block)
	}
	for script, want := range []error{nil, ErrTooLarge} {
		if _, _, err := tracker.Peek(itemOf(script)); !errors.Is(err, want) {
			t.Errorf("script %d gives %v", script, err)
		}
	}
}

// Electrum drops a server whose answer is above a megabyte, so inventions could shut a wallet out.
func TestAPeerCannotInventAHugeHistory(t *testing.T) {
	for unverified, want := range map[bool]int{false: 5000, true: maxHearsay} {
		mempool, tracker := &Mempool{Unverified: unverified}, NewTracker(nil, zap.NewNop())
		for n := range 5000 {
			mempool.Txs = append(mempool.Txs, paying(0, n, 0))
		}
		release := Must(tracker.Watch(itemOf(0)))
		tracker.adopt(View{Tip: new(chain.Entry), Mempool: mempool})
		if entries, _, _ := tracker.Peek(itemOf(0)); len(entries) != want {
			t.Errorf("unverified is %t, and the history has %d transactions", unverified, len(entries))
		}
		release()
	}
}
