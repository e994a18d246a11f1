package history

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/filter"
)

const (
	// One step of a scan looks at so many filters and reads so many blocks, at most.
	stepFilters = 2000
	stepBlocks  = 16

	// nearTip is how far behind a script may be, and go before the rescans.
	nearTip = 16

	// gathering lets the scripts that a wallet names one by one be scanned together.
	gathering = 50 * time.Millisecond

	retryPause  = 2 * time.Second
	reportPause = 10 * time.Second

	maxHistory = 10_000 // transactions of one script
)

// SmallBlock is the payload up to which a scan reads blocks ahead. Their time goes on round trips.
const SmallBlock = 16 << 10

// Run scans while anyone uses the tracker, until ctx ends.
func (t *Tracker) Run(ctx context.Context) {
	t.While(ctx, func(ctx context.Context) {
		defer t.source.Use()()
		t.scan(ctx)
		t.adopt(View{})
	})
}

func (t *Tracker) scan(ctx context.Context) {
	for reported := time.Now(); ctx.Err() == nil; {
		changed, added := t.source.Changed(), t.added.Next()
		view := t.source.View()
		t.adopt(view)
		scripts, blocks := t.plan()
		if len(scripts) == 0 {
			notify.Any(ctx, changed, added, nil)
			notify.Wait(ctx, nil, gathering)
			reported = time.Now()
			continue
		}
		err := t.whileHolds(ctx, view, func(ctx context.Context) error { return t.step(ctx, scripts, blocks) })
		t.mu.Lock()
		t.failure = err
		t.mu.Unlock()
		t.Changed.Fire()
		if r := t.Rescan(); r != nil && time.Since(reported) >= reportPause {
			reported = time.Now()
			t.log.Info("scanning for a wallet", zap.Int32("height", r.Height), zap.Int32("of", r.Target), zap.Error(err))
		}
		if err != nil {
			notify.Wait(ctx, nil, retryPause)
		}
	}
}

// whileHolds ends work, which then has not failed, if the source takes back any of a view. A
// rollback must not wait for a fetch, which a peer can stall.
func (t *Tracker) whileHolds(ctx context.Context, view View, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	wg.Go(func() {
		defer cancel()
		for {
			changed, now := t.source.Changed(), t.source.View()
			if now.Tip == nil || now.Revision != view.Revision || !now.Tip.Contains(view.Tip) || !notify.Any(ctx, changed, nil, nil) {
				return
			}
		}
	})
	if err := work(ctx); ctx.Err() == nil {
		return err
	}
	return nil
}

// adopt moves to a new view, and forgets what does not hold in it.
func (t *Tracker) adopt(view View) {
	t.mu.Lock()
	defer t.mu.Unlock()
	wasFresh := t.fresh
	if t.fresh = view.Tip != nil; !t.fresh {
		t.view.Mempool, t.pending = nil, pending{}
		return
	} else if wasFresh && view == t.view {
		return
	}
	var shared int32
	if t.view.Tip != nil && view.Revision == t.view.Revision {
		shared = view.Tip.Fork(t.view.Tip).Height
	}
	for _, s := range t.scripts {
		t.rewind(s, shared)
	}
	t.view, t.pending.current = view, false
	t.Changed.Fire()
}

// behind lists the watched scripts that are not scanned up to the tip, the lowest first. It needs the lock.
func (t *Tracker) behind() (scripts []*script) {
	for _, s := range t.scripts {
		if t.fresh && s.watchers > 0 && !s.tooLarge && s.scanned < t.view.Tip.Height {
			scripts = append(scripts, s)
		}
	}
	slices.SortFunc(scripts, func(a, b *script) int { return cmp.Compare(a.scanned, b.scanned) })
	return scripts
}

// plan returns some scripts at one height, and the blocks that follow. The lowest go first, and
// stop where others wait, so that all go on together.
func (t *Tracker) plan() (map[filter.Item]*script, []*chain.Entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	behind := t.behind()
	if len(behind) == 0 {
		return nil, nil
	}
	tip := t.view.Tip
	behind = behind[max(0, slices.IndexFunc(behind, func(s *script) bool { return tip.Height-s.scanned <= nearTip })):]
	scripts, from, count := make(map[filter.Item]*script), behind[0].scanned, int32(stepFilters)
	for _, s := range behind {
		if s.scanned > from {
			count = min(count, s.scanned-from)
			break
		}
		scripts[s.item] = s
	}
	return scripts, tip.Path(from+1, int(count))
}

func (t *Tracker) step(ctx context.Context, scripts map[filter.Item]*script, blocks []*chain.Entry) error {
	matches, seen, err := Matching(ctx, t.source, blocks, slices.Collect(maps.Keys(scripts)), stepBlocks)
	if err != nil {
		return err
	}
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	reads := make([]func() (*Block, error), len(matches))
	for i, e := range matches {
		reads[i] = func() (*Block, error) { return t.source.Block(ctx, e) }
		if read := reads[i]; e.PayloadSize <= SmallBlock {
			var block *Block
			done := make(chan error, 1)
			wg.Go(func() {
				var err error
				block, err = read()
				done <- err
			})
			reads[i] = func() (*Block, error) {
				err := <-done
				return block, err
			}
		}
	}
	for i, e := range matches {
		block, err := reads[i]()
		if err != nil {
			return err
		}
		t.advance(scripts, e.Height, block)
	}
	t.advance(scripts, blocks[seen-1].Height, &Block{})
	return nil
}

// advance takes scripts up to a height, given the only block on the way that may concern them.
func (t *Tracker) advance(scripts map[filter.Item]*script, height int32, block *Block) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for position, tx := range block.Txs {
		for _, item := range tx.Items {
			if s := scripts[item]; s != nil && t.scripts[item] == s && !s.tooLarge {
				t.record(s, block, position)
			}
		}
	}
	for _, s := range scripts {
		s.scanned = height
	}
	t.pending.current = false
}

// record needs the lock.
func (t *Tracker) record(s *script, block *Block, position int) {
	h := t.held.add(block, position)
	s.confirmed, s.bytes = append(s.confirmed, h.Entry), s.bytes+h.size
	if t.held.full() {
		t.forgetUnwatched()
	}
	if len(s.confirmed) > maxHistory {
		t.giveUp(s)
	}
	// The largest history gives way, so that one busy script does not shut out every other.
	for t.held.full() {
		t.giveUp(slices.MaxFunc(slices.Collect(maps.Values(t.scripts)), func(a, b *script) int { return cmp.Compare(a.bytes, b.bytes) }))
	}
}

func (t *Tracker) giveUp(s *script) {
	s.tooLarge = true
	t.rewind(s, 0)
}
