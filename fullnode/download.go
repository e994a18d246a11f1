package fullnode

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/p2p"
)

const (
	// patience is how long one peer has a download to itself.
	patience = 2 * time.Second

	firstRetry = time.Second
	lastRetry  = 16 * time.Second
)

var errNoBlock = errors.New("the peer claims the block but did not send it")

// downloadFrom fetches the blocks that one peer claims. Each peer has its own loop,
// so one that stalls holds up nobody else.
func (n *Node) downloadFrom(ctx context.Context, id peer.ID) {
	for retry := firstRetry; ctx.Err() == nil; {
		claimed := n.Sync.Changed.Next()
		pause, progress := patience/4, false
		for _, tip := range n.Sync.ClaimedTips(id) {
			path := n.Index.Verdicts.Wanted(tip, maxBlocks)
			if len(path) == 0 || !n.Sync.Worthwhile(id, tip) || !n.downloads.begin(path) {
				continue
			}
			err := n.download(ctx, id, path)
			n.downloads.end(path)
			if n.Index.State(path[0]).Available {
				progress, retry = true, firstRetry
			} else if !n.Host.Judge(id, err) {
				n.Log.Debug("download failed", zap.Stringer("peer", id), zap.Stringer("block", path[0].Hash), zap.Error(err))
				pause, retry = retry, min(2*retry, lastRetry)
			}
		}
		if !progress {
			notify.Wait(ctx, claimed, pause)
		}
	}
}

func (n *Node) download(ctx context.Context, id peer.ID, path []*chain.Entry) error {
	hashes := make([]chainhash.Hash, len(path))
	for i, e := range path {
		hashes[i] = e.Hash
	}
	reply, err := n.Host.Request(ctx, id, p2p.Blocks, codec.AppendHashes(nil, hashes))
	if err != nil {
		return err
	}
	r := codec.NewReader("blocks", reply)
	bodies := r.Strings(len(path), len(reply))
	if err := r.Finish(); err != nil {
		return err
	}
	if len(bodies) == 0 {
		return errNoBlock
	}
	for i, body := range bodies {
		txs, err := btcwire.ParseTxs(body)
		if err != nil {
			return err
		}
		n.downloads.renew(path[i:])
		switch err := n.accept(path[i], txs, "downloaded"); {
		case chain.IsRuleError(err):
			// An honest peer of version 1 holds a side chain's block for a moment before it audits it.
			return nil
		case err != nil && !errors.Is(err, ledger.ErrMismatch) && !errors.Is(err, ledger.ErrNotNext) && !errors.Is(err, chain.ErrForgotten):
			n.Log.Error("cannot store a block", zap.Stringer("block", path[i].Hash), zap.Error(err))
			return err
		case err != nil || ctx.Err() != nil:
			return err
		}
	}
	return nil
}

// downloads records when each block that is being fetched last saw progress.
type downloads struct {
	mu     sync.Mutex
	active map[*chain.Entry]time.Time
}

// begin reports whether the caller should fetch path.
func (d *downloads) begin(path []*chain.Entry) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Since(d.active[path[0]]) < patience {
		return false
	}
	d.mark(path)
	return true
}

func (d *downloads) renew(path []*chain.Entry) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mark(path)
}

func (d *downloads) mark(path []*chain.Entry) {
	if d.active == nil {
		d.active = make(map[*chain.Entry]time.Time)
	}
	now := time.Now()
	for _, e := range path {
		d.active[e] = now
	}
}

func (d *downloads) end(path []*chain.Entry) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, e := range path {
		delete(d.active, e)
	}
}

func (d *downloads) busy(e *chain.Entry) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return !d.active[e].IsZero()
}
