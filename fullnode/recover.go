package fullnode

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/p2p"
)

const (
	superviseInterval = 100 * time.Millisecond

	// downloadGrace is the longest that recovery waits for a download under way.
	downloadGrace = 10 * time.Second

	symbolTimeout = 5 * time.Second

	// pendAfter is when a block counts as pending even if symbols still trickle in.
	pendAfter = time.Minute
)

// superviseRecovery keeps one recovery running for the first missing block of
// every chain worth having.
func (n *Node) superviseRecovery(ctx context.Context) {
	var wg sync.WaitGroup
	defer wg.Wait()
	running := make(map[*chain.Entry]context.CancelFunc)
	for notify.Wait(ctx, nil, superviseInterval) {
		wanted := n.Sync.Wanted(1)
		for e, cancel := range running {
			if !slices.Contains(wanted, e) {
				cancel()
				delete(running, e)
			}
		}
		for _, e := range wanted {
			if running[e] == nil {
				ctx, cancel := context.WithCancel(ctx)
				running[e] = cancel
				wg.Go(func() { n.recover(ctx, e) })
			}
		}
		n.partials.sweep()
	}
}

// recover gets a block that no peer sends: it decodes the tree, and ends with the
// block or with a proof. It never gives up.
func (n *Node) recover(ctx context.Context, e *chain.Entry) {
	defer n.partials.setStuck(e, false)
	start := time.Now()
	// Headers outrun blocks, which each node validates before it passes them on.
	notify.Wait(ctx, nil, 2*n.Index.Network().SampleWindow)
	for n.downloads.busy(e) && time.Since(start) < downloadGrace && ctx.Err() == nil {
		notify.Wait(ctx, nil, superviseInterval)
	}
	r := &recovery{Node: n, entry: e, topUp: newTopUp(n, e), retry: firstRetry, started: time.Now()}
	for ctx.Err() == nil && !n.partials.settled(e) {
		if err := r.step(ctx); errors.Is(err, chain.ErrForgotten) {
			return
		} else if err != nil && ctx.Err() == nil {
			n.Log.Error("cannot rebuild a block", zap.Stringer("block", e.Hash), zap.Error(err))
			notify.Wait(ctx, nil, lastRetry)
		}
	}
}

type recovery struct {
	*Node
	entry   *chain.Entry
	topUp   *topUp
	retry   time.Duration
	started time.Time
	nextAsk time.Time
}

func (r *recovery) step(ctx context.Context) error {
	e := r.entry
	p, err := r.partials.open(e)
	if err != nil {
		return err
	}
	grown := p.grown.Next()
	tree, err := p.decode()
	if err == nil {
		r.Rebuilt.Add(1)
		return r.acceptTree(tree)
	}
	if miscoded, ok := errors.AsType[*cmt.IncorrectCodingError](err); ok {
		return r.Sync.Consider(e, &chain.Proof{Block: e.Hash, Reason: chain.IncorrectCoding, Body: miscoded.Proof.Bytes()})
	}
	stuck, ok := errors.AsType[*cmt.StuckError](err)
	if !ok {
		return err
	}

	// Forwarded samples wake the decoder at once, but peers are asked on a schedule.
	if wait := time.Until(r.nextAsk); wait > 0 {
		notify.Wait(ctx, grown, wait)
		notify.Wait(ctx, nil, superviseInterval)
		return nil
	}
	added := r.askPeers(ctx, p, stuck)
	if added < min(topUpRound, len(stuck.Missing)) {
		added += r.topUp.round(ctx, p, stuck)
	}
	if time.Since(r.started) > pendAfter {
		r.pend(stuck)
	}
	if added > 0 || ctx.Err() != nil {
		r.retry = firstRetry
		return ctx.Err()
	}
	r.nextAsk, r.retry = time.Now().Add(r.retry), min(2*r.retry, lastRetry)
	if stuck.BadCode != nil {
		return r.Sync.Consider(e, &chain.Proof{Block: e.Hash, Reason: chain.BadCode, Body: stuck.BadCode.Bytes()})
	}
	r.pend(stuck)
	return nil
}

func (r *recovery) pend(stuck *cmt.StuckError) {
	if e := r.entry; !r.partials.stuck(e) {
		r.partials.setStuck(e, true)
		r.Log.Warn("block pending: its data is withheld", zap.Stringer("block", e.Hash), zap.Int32("height", e.Height),
			zap.Int("layer", stuck.Layer), zap.Int("missing", len(stuck.Missing)))
	}
}

// acceptTree validates the block in a decoded tree. These are the committed bytes,
// so any mismatch is the block's own fault.
func (r *recovery) acceptTree(tree *cmt.Tree) error {
	txs, err := payload.Transactions(payload.Layout(r.entry.TxCount), tree.Data())
	if err == nil {
		err = r.accept(r.entry, txs, "rebuilt from samples")
	}
	if errors.Is(err, codec.ErrMalformed) || errors.Is(err, ledger.ErrMismatch) {
		return r.convict(r.entry, tree, err)
	}
	if chain.IsRuleError(err) {
		return nil
	}
	return err
}

// askPeers asks every full peer for missing symbols, and returns how many were new.
func (r *recovery) askPeers(ctx context.Context, p *partial, stuck *cmt.StuckError) int {
	ctx, cancel := context.WithTimeout(ctx, symbolTimeout)
	defer cancel()
	indices := slices.Sorted(slices.Values(pick(stuck.Missing, maxSymbols)))
	var total atomic.Int64
	var wg sync.WaitGroup
	for _, id := range r.Sync.FullPeers() {
		wg.Go(func() {
			symbols, err := r.askSymbols(ctx, id, r.entry, stuck.Layer, indices)
			if err != nil {
				r.Host.Judge(id, err)
				return
			}
			added := p.addSymbols(stuck.Layer, indices, symbols)
			if total.Add(int64(added)); added > 0 {
				// With something to decode, the slowest peer is not worth waiting for.
				time.AfterFunc(superviseInterval, cancel)
			}
		})
	}
	wg.Wait()
	return int(total.Load())
}

// askSymbols returns what a peer says the symbols are, unverified.
func (n *Node) askSymbols(ctx context.Context, id peer.ID, e *chain.Entry, layer int, indices []int) ([][]byte, error) {
	reply, err := n.Host.Request(ctx, id, p2p.Symbols, codec.AppendSet(codec.AppendInt(e.Hash[:], layer), indices))
	if err != nil {
		return nil, err
	}
	r := codec.NewReader("symbols", reply)
	symbols := r.Strings(len(indices), len(reply))
	return symbols, r.Finish()
}

// pick returns at most count of the indices, chosen at random.
func pick(indices []int, count int) []int {
	indices = slices.Clone(indices)
	count = min(count, len(indices))
	for i := range count {
		j := i + rand.IntN(len(indices)-i)
		indices[i], indices[j] = indices[j], indices[i]
	}
	return indices[:count]
}
