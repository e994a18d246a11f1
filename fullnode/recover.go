package fullnode

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/internal/storage/pool"
)

const (
	// A turn starts no request after turnTime.
	turnTime = 5 * time.Second

	// slowestDownload bounds, in bytes a second, for how long a download that moves holds up a recovery.
	// Its bytes may be junk.
	slowestDownload = 16 << 10

	// longRetry is the most that the pause between requests grows to, as a block ages.
	longRetry = 10 * time.Minute
)

// A recovery gets a block that no peer sends: it decodes the tree, and ends with the
// block or with a proof. It never gives up.
type recovery struct {
	*Node
	entry   *chain.Entry
	started time.Time
	pending atomic.Bool

	// Owned by the scheduler.
	usual    time.Time // by when the block has come, unless it is withheld
	claimers int

	// Owned by the scheduler, or by the worker whose turn it is.
	topUp    *topUp
	retry    time.Duration
	lastTurn time.Time
	nextAsk  time.Time
	decoded  pool.Cursor
}

func newRecovery(n *Node, e *chain.Entry) *recovery {
	now := time.Now()
	// Headers outrun blocks, which each node validates before it passes them on.
	first := now.Add(2 * n.Index.Network().SampleWindow)
	return &recovery{Node: n, entry: e, started: now, usual: first, topUp: newTopUp(n, e), retry: firstRetry, nextAsk: first}
}

// noteSpread gives a block more time while it is reaching other nodes.
func (r *recovery) noteSpread(now time.Time) {
	later := now.Add(2 * r.Index.Network().SampleWindow)
	if now.After(r.usual) || later.Sub(r.started) > max(downloadGrace, 4*r.Index.Network().SampleWindow) {
		return
	}
	if claimers := len(r.Sync.Servers(r.entry)); claimers > max(1, r.claimers) {
		r.claimers, r.usual = claimers, later
	}
}

// overdue reports whether the block is missing, and not just on its way or being validated.
func (r *recovery) overdue(now time.Time) bool {
	return !now.Before(r.usual) && !r.inGrace(now)
}

// inGrace reports whether a download has just begun.
func (r *recovery) inGrace(now time.Time) bool {
	return r.downloading(r.entry) != transfer.Unasked && now.Sub(r.started) < downloadGrace
}

// onItsWay reports whether the link is busy with the block, so that asking for symbols would only slow it.
func (r *recovery) onItsWay(now time.Time) bool {
	return r.downloading(r.entry) == transfer.Moving && now.Sub(r.started) < downloadGrace+time.Duration(r.entry.PayloadSize)*time.Second/slowestDownload
}

// due returns when the recovery next needs a worker. Forwarded samples wake the decoder
// at once, but peers are asked on a schedule.
func (r *recovery) due(now time.Time) time.Time {
	switch {
	case !r.lastTurn.IsZero() && r.pool.End(r.entry) > r.decoded:
		return now
	case r.lastTurn.IsZero() && r.inGrace(now):
		return now.Add(schedulePause)
	}
	return r.nextAsk
}

func (r *recovery) turn(ctx context.Context) {
	e := r.entry
	r.lastTurn, r.decoded = time.Now(), r.pool.End(e)
	if err := r.rebuild(ctx); err != nil && ctx.Err() == nil {
		r.nextAsk = time.Now().Add(lastRetry)
		if !errors.Is(err, chain.ErrForgotten) && !errors.Is(err, errUnproved) {
			r.Log.Error("cannot rebuild a block", zap.Stringer("block", e.Hash), zap.Error(err))
		}
	}
}

func (r *recovery) rebuild(ctx context.Context) error {
	if err := r.refusals.standing(r.entry); err != nil {
		return err
	}
	// Light nodes take an empty payload unseen, so nobody can withhold it.
	if r.Sync.Empty(r.entry) {
		r.nextAsk = time.Now().Add(lastRetry)
		if err := r.accept(r.entry, nil, "empty"); !chain.IsRuleError(err) {
			return err
		}
		return nil
	}
	p, err := r.partials.open(r.entry)
	if err != nil {
		return err
	}
	defer r.partials.release(p)
	err = r.work(ctx, p)
	r.decoded = max(r.decoded, p.cursor)
	return err
}

func (r *recovery) work(ctx context.Context, p *partial) error {
	e := r.entry
	for ctx.Err() == nil && !r.partials.settled(e) {
		outcome, err := p.decode()
		switch {
		case err != nil:
			return err
		case outcome.Tree != nil:
			r.Rebuilt.Add(1)
			return r.acceptTree(e, outcome.Tree, "rebuilt from samples")
		case outcome.Miscoded != nil:
			return r.Sync.Consider(e, outcome.Miscoded)
		case time.Now().Before(r.nextAsk) || time.Since(r.lastTurn) > turnTime:
			return nil
		case r.onItsWay(time.Now()):
			r.nextAsk = time.Now().Add(firstRetry)
			return nil
		}
		stuck := outcome.Stuck
		added := r.askPeers(ctx, p, stuck.Layer)
		if added < min(topUpRound, len(stuck.Missing)) {
			added += r.topUp.round(ctx, p, stuck)
		}
		if added > 0 || ctx.Err() != nil {
			r.retry = firstRetry
			continue
		}
		r.nextAsk = time.Now().Add(r.retry)
		r.retry = min(2*r.retry, max(lastRetry, time.Since(r.started)/64), longRetry)
		if stuck.BadCode != nil {
			return r.Sync.Consider(e, &chain.Proof{Block: e.Hash, Reason: chain.BadCode, Body: stuck.BadCode.Bytes()})
		}
		r.pend(zap.Int("layer", stuck.Layer), zap.Int("missing", len(stuck.Missing)))
	}
	return nil
}

func (r *recovery) pend(details ...zap.Field) {
	if e := r.entry; r.refusals.standing(e) == nil && !r.pending.Swap(true) {
		r.Log.Warn("block pending: its data is withheld", append([]zap.Field{zap.Stringer("block", e.Hash), zap.Int32("height", e.Height)}, details...)...)
	}
}
