package history

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/block/payload"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A shelf is a source whose blocks pay a few scripts at random, and which often fails or gives less.
type shelf struct {
	Users
	changed notify.Signal

	mu     sync.Mutex
	random *rand.Rand
	view   View
	blocks map[*chain.Entry]*Block
}

const scripts = 6

func scriptOf(i int) []byte { return []byte{1, byte(i)} }

func itemOf(i int) filter.Item { return filter.ItemOf(scriptOf(i)) }

func newShelf(seed uint64) *shelf {
	return &shelf{random: rand.New(rand.NewPCG(seed, 0)), view: View{Tip: new(chain.Entry), Mempool: new(Mempool)}, blocks: map[*chain.Entry]*Block{}}
}

// grow takes back some blocks, and adds others. Each pays the first script, and may pay more.
func (s *shelf) grow(back, blocks int32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.changed.Fire()
	s.view.Tip = s.view.Tip.Ancestor(max(0, s.view.Tip.Height-back))
	for range blocks {
		var records []*payload.Record
		var ids []chainhash.Hash
		for i := range 1 + s.random.IntN(3) {
			tx := wire.NewMsgTx(2)
			tx.AddTxIn(wire.NewTxIn(&wire.OutPoint{Index: s.random.Uint32()}, nil, nil))
			tx.AddTxOut(wire.NewTxOut(1, scriptOf(min(i, 1)*s.random.IntN(scripts))))
			records, ids = append(records, &payload.Record{Tx: btcutil.NewTx(tx)}), append(ids, tx.TxHash())
		}
		levels := payload.MerkleLevels(ids)
		e := &chain.Entry{Hash: ids[0], Height: s.view.Tip.Height + 1, Parent: s.view.Tip, Bitcoin: wire.BlockHeader{MerkleRoot: levels[len(levels)-1][0]}}
		s.view.Tip, s.blocks[e] = e, Must(NewBlock(e, records[0].Tx.MsgTx(), records[1:]))
	}
}

func (s *shelf) Changed() <-chan struct{}                { return s.changed.Next() }
func (s *shelf) Send(context.Context, *wire.MsgTx) error { return nil }

func (s *shelf) View() View {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.view
}

func (s *shelf) Block(_ context.Context, e *chain.Entry) (*Block, error) {
	time.Sleep(10 * time.Millisecond)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.random.IntN(10) == 0 {
		return nil, errors.New("not now")
	}
	return s.blocks[e], nil
}

func (s *shelf) Filters(_ context.Context, blocks []*chain.Entry) (filters []filter.Filter, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range blocks[:1+s.random.IntN(len(blocks))] {
		filters = append(filters, s.blocks[e].Filter())
	}
	return filters, nil
}

func (s *shelf) truth(item filter.Item) (ids []chainhash.Hash) {
	for _, e := range s.view.Tip.Path(1, int(s.view.Tip.Height)) {
		for _, tx := range s.blocks[e].Txs {
			if slices.Contains(tx.Items, item) {
				ids = append(ids, tx.ID)
			}
		}
	}
	return ids
}

func track(t *testing.T, s Source, limit int) *Tracker {
	tracker := NewTracker(s, zap.NewNop())
	tracker.held.limit = limit
	var wg sync.WaitGroup
	wg.Go(func() { tracker.Run(t.Context()) })
	t.Cleanup(wg.Wait)
	return tracker
}

func TestHistoriesFollowTheChainWhateverComesBetween(t *testing.T) {
	for seed := range uint64(30) {
		synctest.Test(t, func(t *testing.T) {
			s, random := newShelf(seed), rand.New(rand.NewPCG(seed, 1))
			tracker, releases := track(t, s, heldBytes), make(map[int]func())
			for range 40 {
				switch i := random.IntN(scripts); {
				case random.IntN(2) == 0:
					s.grow(random.Int32N(4), random.Int32N(8))
				case releases[i] == nil:
					releases[i] = Must(tracker.Watch(itemOf(i)))
				default:
					releases[i]()
					delete(releases, i)
				}
				time.Sleep(time.Duration(random.IntN(100)) * time.Millisecond)
			}
			time.Sleep(time.Minute)
			var held int
			for i := range scripts {
				entries, want := Must(tracker.History(t.Context(), itemOf(i))), s.truth(itemOf(i))
				if held += len(want); !slices.EqualFunc(entries, want, func(e *Entry, id chainhash.Hash) bool { return e.ID == id }) {
					t.Errorf("seed %d: script %d has %d transactions, not these %d", seed, i, len(entries), len(want))
				}
			}
			if synctest.Wait(); len(tracker.held.txs) != held || len(tracker.held.spent) != held {
				t.Errorf("seed %d: %d transactions are held, for histories of %d", seed, len(tracker.held.txs), held)
			}
		})
	}
}

func TestTheLargestHistoryGivesWay(t *testing.T) {
	for limit, want := range map[int]error{heldBytes: nil, 100_000: ErrTooLarge} {
		synctest.Test(t, func(t *testing.T) {
			s := newShelf(1)
			s.grow(0, 200)
			tracker := track(t, s, limit)
			defer Must(tracker.Watch(itemOf(0)))()
			short := Must(tracker.History(t.Context(), itemOf(1)))
			if _, err := tracker.History(t.Context(), itemOf(0)); !errors.Is(err, want) || len(short) != len(s.truth(itemOf(1))) {
				t.Errorf("within %d bytes the long history gives %v, and the short one has %d transactions", limit, err, len(short))
			}
			if synctest.Wait(); tracker.held.bytes > limit {
				t.Errorf("%d bytes are held", tracker.held.bytes)
			}
		})
	}
}
