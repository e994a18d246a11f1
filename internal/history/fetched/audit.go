package fetched

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/history/messages"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

var errNoFilters = errors.New("no dialled full peer serves filters")

// A SilenceError is the Trouble of wallets that wait for a named peer's word on the filters.
type SilenceError struct {
	Peer  peer.ID
	Since time.Time
}

func (e SilenceError) Error() string {
	return fmt.Sprintf("peer %v does not answer about their filters", e.Peer)
}

// An auditor decides which blocks wallets are shown. It takes filter hashes from one witness,
// and holds the chain of them against every other's. It waits for a named witness that is
// connected, unless that one refuses. Any other that does not answer is asked again later: if it
// is the honest one, what it then shows revises the view.
type auditor struct {
	*Source

	// exposed ends the links that wallets may have relied on, in this run or an earlier one.
	exposed *chain.Entry
	synced  bool
	first   *chain.Entry // the node's tip when wallets came, short of which a history would be a wrong answer

	confirmed map[peer.ID]agreement // each witness's last
	resting   map[peer.ID]rest
	supplied  map[int32]peer.ID // who has sent the hashes from each height on, since the last agreement
}

// An agreement names its block, since a link does not: two branches can have the same.
type agreement struct {
	block *chain.Entry
	link  filter.Link
}

// A rest is the time for which a witness that has not answered is left out.
type rest struct {
	since, until time.Time
	length       time.Duration
	refused      bool // it has answered that it will not say
}

func newAuditor(s *Source) *auditor {
	top, _ := s.links.state()
	return &auditor{Source: s, exposed: top, confirmed: map[peer.ID]agreement{}, resting: map[peer.ID]rest{}, supplied: map[int32]peer.ID{}}
}

func (a *auditor) run(ctx context.Context) {
	for ctx.Err() == nil {
		blocks, claims := a.cfg.Index.Changed.Next(), a.cfg.Sync.Changed.Next()
		if a.synced = a.synced || a.cfg.Light.Synced(); a.synced {
			err := a.round(ctx)
			a.update(func() { a.trouble = err })
		}
		pause, cancel := context.WithTimeout(ctx, a.delay/5)
		notify.Any(pause, blocks, claims, nil)
		cancel()
		notify.Wait(ctx, nil, a.delay/500)
	}
}

// round brings the view up to the last block that the witnesses vouch for. What they have once
// vouched for stays, or one liar could empty every wallet.
func (a *auditor) round(ctx context.Context) error {
	vouched := a.cfg.Light.Vouched()
	if vouched == nil {
		return errors.New("no dialled full peer vouches for its blocks")
	}
	var target *chain.Entry
	a.update(func() {
		a.trim()
		target = a.shown
	})
	if vouched.Height >= target.Height {
		target = vouched
	}
	tip := a.cfg.Index.Tip()
	if a.first = tip.Fork(cmp.Or(a.first, tip)); a.View().Tip == nil && !target.Contains(a.first) {
		return fmt.Errorf("its dialled full peers have yet to vouch for block %d", target.Height+1)
	}
	for settled := target.Parent == nil; !settled; { // genesis has no filter
		err := a.extend(ctx, target)
		if err == nil {
			settled, err = a.audit(ctx, target)
		}
		if err != nil {
			return err
		}
	}
	if clear(a.supplied); !a.exposed.Contains(target) {
		a.exposed = target
	}
	_, revision := a.links.state()
	a.update(func() {
		a.shown, a.view.Tip, a.view.Revision = target, target, revision
		a.trim()
	})
	return nil
}

// awake returns the witnesses that are due to be asked.
func (a *auditor) awake() []peer.ID {
	ids := a.peers(p2p.FilterHashes)
	maps.DeleteFunc(a.confirmed, func(id peer.ID, _ agreement) bool { return !slices.Contains(ids, id) })
	maps.DeleteFunc(a.resting, func(_ peer.ID, r rest) bool { return time.Since(r.until) > time.Hour })
	return slices.DeleteFunc(ids, func(id peer.ID) bool { return time.Now().Before(a.resting[id].until) })
}

// rest leaves out a witness that has failed, for the longer the more of the node's time it took.
func (a *auditor) rest(id peer.ID, since time.Time, failure error) {
	length := min(max(a.delay/5, 2*a.resting[id].length, time.Since(since)), 6*a.delay)
	a.resting[id] = rest{cmp.Or(a.resting[id].since, since), time.Now().Add(length), length, errors.Is(failure, p2p.ErrRefused)}
}

func (a *auditor) askHashes(ctx context.Context, id peer.ID, last *chain.Entry, count int) (h messages.Hashes, err error) {
	errand := transfer.Errand{Class: transfer.Rest, Source: id, Size: (1 + count) * len(filter.Hash{}), AtOnce: count == 0, GiveUp: a.delay}
	err = a.cfg.Sync.Transfers.Run(ctx, errand, func(ctx context.Context, _ int) (bool, error) {
		return true, a.ask(ctx, id, p2p.FilterHashes, messages.Range{Last: last.Hash, Count: count}.Bytes(), func(reply []byte) (err error) {
			h, err = messages.ParseHashes(reply, count)
			return err
		})
	})
	return h, err
}

// extend takes filter hashes up to a block, on the word of whoever sends them.
func (a *auditor) extend(ctx context.Context, target *chain.Entry) error {
	for turn := 0; ; turn++ {
		top, _ := a.links.state()
		if top.Contains(target) {
			return nil
		}
		blocks := target.Path(target.Fork(top).Height+1, messages.MaxBlocks)
		last := blocks[len(blocks)-1]
		ids := a.awake()
		if len(ids) == 0 || ctx.Err() != nil {
			return cmp.Or(a.silence(agreement{block: target}), errNoFilters)
		}
		if holders := slices.DeleteFunc(slices.Clone(ids), func(id peer.ID) bool { return !a.cfg.Sync.Claims(id, last) }); len(holders) > 0 {
			ids = holders
		}
		id, start := ids[turn%len(ids)], time.Now()
		h, err := a.askHashes(ctx, id, last, len(blocks))
		if err != nil {
			a.rest(id, start, err)
			continue
		}
		maps.DeleteFunc(a.supplied, func(height int32, _ peer.ID) bool { return height > blocks[0].Height }) // of another branch
		a.supplied[blocks[0].Height] = id
		if err := a.links.replace(blocks, h.Hashes, false); err != nil {
			return err
		}
	}
}

// audit asks every witness for its link of a block. It reports whether the node's own still stands.
func (a *auditor) audit(ctx context.Context, target *chain.Entry) (settled bool, err error) {
	ours, _ := a.links.of(target)
	agreed := agreement{target, ours}
	ids := slices.DeleteFunc(a.awake(), func(id peer.ID) bool { return a.confirmed[id] == agreed })
	theirs, failures, start := make([]messages.Hashes, len(ids)), make([]error, len(ids)), time.Now()
	var wg sync.WaitGroup
	for i, id := range ids {
		wg.Go(func() { theirs[i], failures[i] = a.askHashes(ctx, id, target, 0) })
	}
	wg.Wait()
	for i, id := range ids {
		switch {
		case failures[i] != nil:
			a.rest(id, start, failures[i])
		case theirs[i].Before == ours:
			a.confirmed[id] = agreed
			delete(a.resting, id)
		case !a.liars.Contains(id):
			if err := a.settle(ctx, id, target, theirs[i].Before); err != nil {
				return false, err
			}
			if now, _ := a.links.of(target); now != ours {
				return false, nil
			}
		}
	}
	if a.exposed.Contains(target) {
		return true, ctx.Err()
	}
	if err := a.silence(agreed); err != nil {
		return false, err
	}
	if !slices.Contains(slices.Collect(maps.Values(a.confirmed)), agreed) {
		return false, errNoFilters
	}
	return true, ctx.Err()
}

// silence returns an error for a connected named witness that has neither agreed nor refused.
func (a *auditor) silence(agreed agreement) error {
	for _, id := range a.peers(p2p.FilterHashes) {
		if r := a.resting[id]; a.cfg.Host.Chosen(id) && a.confirmed[id] != agreed && !r.refused {
			return SilenceError{id, cmp.Or(r.since, time.Now())}
		}
	}
	return nil
}

// settle finds the first block on whose link a witness and the node differ, and reads that block.
// The witness has agreed on the link before, so a link that is not the true one convicts it,
// whatever the truth about earlier blocks.
func (a *auditor) settle(ctx context.Context, id peer.ID, differs *chain.Entry, theirs filter.Link) error {
	search, cancel := context.WithTimeout(ctx, 3*a.delay)
	defer cancel()
	for agrees, start := differs.Ancestor(0), time.Now(); differs.Parent != agrees; {
		middle := differs.Ancestor((agrees.Height + differs.Height) / 2)
		h, err := a.askHashes(search, id, middle, 0)
		if err != nil {
			a.rest(id, start, err)
			return nil
		}
		if ours, _ := a.links.of(middle); h.Before == ours {
			agrees = middle
		} else {
			differs, theirs = middle, h.Before
		}
	}
	block, err := a.Block(ctx, differs)
	if err != nil {
		return fmt.Errorf("its peers differ on a filter, and it cannot get %w", err)
	}
	f := block.Filter()
	if before, _ := a.links.of(differs.Parent); theirs != before.Next(f.Hash()) {
		a.convict(id, differs)
	}
	if a.links.fit(differs, f) {
		return nil
	}
	return a.correct(differs, f)
}

// correct puts a block's true filter in the place of a false one.
func (a *auditor) correct(e *chain.Entry, f filter.Filter) error {
	var from int32
	for height := range a.supplied {
		if height <= e.Height {
			from = max(from, height)
		}
	}
	if id, known := a.supplied[from]; known {
		a.convict(id, e)
	}
	maps.DeleteFunc(a.supplied, func(height int32, _ peer.ID) bool { return height > e.Height })
	revision := a.exposed.Contains(e)
	if revision {
		a.cfg.Log.Warn("a filter that wallets were given is false; they scan again", zap.Stringer("block", e.Hash), zap.Int32("height", e.Height))
	}
	return a.links.replace([]*chain.Entry{e}, []filter.Hash{f.Hash()}, revision)
}

func (a *auditor) convict(id peer.ID, e *chain.Entry) {
	a.liars.Add(id, true)
	delete(a.confirmed, id)
	a.cfg.Host.Judge(id, chain.RuleError{Err: fmt.Errorf("a false filter of block %v", e.Hash)})
}
