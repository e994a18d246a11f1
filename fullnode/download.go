package fullnode

import (
	"cmp"
	"context"
	"errors"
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

	outlinedBlocks = 3

	firstRetry = time.Second
	lastRetry  = 16 * time.Second
)

var errNoBlock = errors.New("the peer claims the block but did not send it")

// downloadFrom fetches the blocks that one peer claims. Each peer has its own loop,
// so one that stalls holds up nobody else.
func (n *Node) downloadFrom(ctx context.Context, id peer.ID) {
	var waiting map[*chain.Entry]time.Time // since when, for another peer's download
	for retry := firstRetry; ctx.Err() == nil; {
		claimed, waited := n.Sync.Changed.Next(), waiting
		progress, failed := false, false
		waiting = make(map[*chain.Entry]time.Time)
		for _, tip := range n.Sync.ClaimedTips(id) {
			path := n.Index.Verdicts.Wanted(tip, maxBlocks)
			if len(path) == 0 || !n.Sync.Worthwhile(id, tip) {
				continue
			}
			asked := cmp.Or(waited[path[0]], time.Now())
			end := n.downloads.Begin(ctx, path[0], asked)
			if end == nil {
				waiting[path[0]] = asked
				continue
			}
			err := n.download(ctx, id, path)
			if end(); n.Index.State(path[0]).Available {
				progress, retry = true, firstRetry
			} else if failed = true; !n.Host.Judge(id, err) {
				n.Log.Debug("download failed", zap.Stringer("peer", id), zap.Stringer("block", path[0].Hash), zap.Error(err))
			}
		}
		switch {
		case progress:
		case failed:
			notify.Wait(ctx, claimed, retry)
			retry = min(2*retry, lastRetry)
		default:
			notify.Wait(ctx, claimed, patience/4)
		}
	}
}

func (n *Node) download(ctx context.Context, id peer.ID, path []*chain.Entry) error {
	// A node that is catching up has no use for its mempool.
	if len(path) <= outlinedBlocks {
		if err := n.downloadOutline(ctx, id, path[0]); !errors.Is(err, errNoOutline) {
			return err
		}
	}
	hashes := make([]chainhash.Hash, len(path))
	for i, e := range path {
		hashes[i] = e.Hash
	}
	return n.Host.RequestFor(ctx, id, p2p.Blocks, codec.AppendHashes(nil, hashes), func(ctx context.Context, reply []byte) error {
		return n.acceptBodies(ctx, path, reply)
	})
}

func (n *Node) acceptBodies(ctx context.Context, path []*chain.Entry, reply []byte) error {
	r := codec.NewReader("blocks", reply)
	bodies := r.Strings(len(path), len(reply))
	if err := r.Finish(); err != nil {
		return err
	}
	if len(bodies) == 0 {
		return errNoBlock
	}
	for i, body := range bodies {
		// No other peer is asked for the block that comes next.
		if i+1 < len(path) {
			defer n.downloads.Begin(ctx, path[i+1], time.Time{})()
		}
		if err := n.acceptBody(ctx, path[i], body); err != nil || !n.Index.State(path[i]).Available {
			return err
		}
	}
	return nil
}

// excuse returns what of a failure to accept a block may be held against its sender.
func (n *Node) excuse(e *chain.Entry, err error) error {
	// An honest peer of version 1 holds a side chain's block for a moment before it audits it.
	if chain.IsRuleError(err) {
		return nil
	}
	if err != nil && !errors.Is(err, ledger.ErrMismatch) && !errors.Is(err, ledger.ErrNotNext) && !errors.Is(err, chain.ErrForgotten) && !errors.Is(err, errUnproved) {
		n.Log.Error("cannot store a block", zap.Stringer("block", e.Hash), zap.Error(err))
	}
	return err
}

// acceptBody takes a turn first, since a block can be 24 times its size once decoded.
func (n *Node) acceptBody(ctx context.Context, e *chain.Entry, body []byte) error {
	return n.blockTurns.Do(ctx, func() error {
		if n.Index.State(e).Available {
			return nil
		}
		txs, err := btcwire.ParseTxs(body)
		if err != nil {
			return err
		}
		return n.excuse(e, n.accept(e, txs, "downloaded"))
	})
}
