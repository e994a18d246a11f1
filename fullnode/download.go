package fullnode

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/p2p"
)

const (
	// newBlocks is how many a node may lack of a chain without being catching up.
	newBlocks = 3

	// catchUpKey is the errand on which all peers take turns, since their chains are mostly one.
	catchUpKey = "blocks"

	// idlePause is how soon a peer's claim is looked at again, since a verdict can make its blocks wanted.
	idlePause = 500 * time.Millisecond

	firstRetry = time.Second
	lastRetry  = 16 * time.Second
)

var errNoBlock = errors.New("the peer claims the block but did not send it")

func blockKey(e *chain.Entry) string { return "block " + string(e.Hash[:]) }

// downloadFrom fetches the blocks that one peer claims. Each peer has its own loop,
// so one that stalls holds up nobody else.
func (n *Node) downloadFrom(ctx context.Context, id peer.ID) {
	for retry := firstRetry; ctx.Err() == nil; {
		claimed, progress, failed := n.Sync.Changed.Next(), false, false
		for _, tip := range n.Sync.ClaimedTips(id) {
			path := n.Index.Verdicts.Wanted(tip, newBlocks+1)
			if len(path) == 0 || !n.Sync.Worthwhile(id, tip) {
				continue
			}
			err := n.downloadChain(ctx, id, tip, path)
			if n.Host.Judge(id, err); n.Index.State(path[0]).Available {
				progress, retry = true, firstRetry
			} else {
				failed = true
				n.Log.Debug("download failed", zap.Stringer("peer", id), zap.Stringer("block", path[0].Hash), zap.Error(err))
			}
		}
		switch {
		case progress:
		case failed:
			notify.Wait(ctx, claimed, retry)
			retry = min(2*retry, lastRetry)
		default:
			notify.Wait(ctx, claimed, idlePause)
		}
	}
}

// downloadChain gets the first of a few new blocks, or else all but the last few of many.
func (n *Node) downloadChain(ctx context.Context, id peer.ID, tip *chain.Entry, path []*chain.Entry) error {
	errand := transfer.Errand{Class: transfer.Rest, Source: id, Key: catchUpKey}
	if !n.Host.Speaks(id, netsync.BlockPieces) {
		errand.Size = 1 + path[0].PayloadSize
	}
	if e := path[0]; len(path) <= newBlocks {
		outlined := false
		errand.Class, errand.Key = n.Sync.Urgency(id, transfer.NewBlocks), blockKey(e)
		return n.Sync.Transfers.Run(ctx, errand, func(ctx context.Context, room int) (bool, error) {
			if n.partials.settled(e) {
				return true, nil
			}
			if !outlined && n.Sync.Transfers.Copies.Size(errand.Key, id) == 0 {
				outlined = true
				if err := n.downloadOutline(ctx, id, e, room); !errors.Is(err, errNoOutline) {
					return true, err
				}
			}
			err := n.download(ctx, id, path[:1], room)
			return n.partials.settled(e), err
		})
	}
	return n.Sync.Transfers.Run(ctx, errand, func(ctx context.Context, room int) (bool, error) {
		path := n.Index.Verdicts.Wanted(tip, maxBlocks)
		if len(path) <= newBlocks {
			return true, nil
		}
		n.catchingUp.Store(tip)
		return false, n.download(ctx, id, path, room)
	})
}

// downloading returns how far the peers that are asked for a block are with it.
func (n *Node) downloading(e *chain.Entry) transfer.Stage {
	stage := n.Sync.Transfers.Stage(blockKey(e))
	if tip := n.catchingUp.Load(); tip != nil && tip.Contains(e) {
		return max(stage, n.Sync.Transfers.Stage(catchUpKey))
	}
	return stage
}

// download gets one piece: as many of some consecutive blocks as have room, or a range of the first.
func (n *Node) download(ctx context.Context, id peer.ID, path []*chain.Entry, room int) error {
	first, copies := path[0], n.Sync.Transfers.Copies
	if (first.PayloadSize > room || copies.Size(blockKey(first), id) > 0) && n.Host.Speaks(id, netsync.BlockPieces) {
		// A payload has all that a body has, and more.
		body := transfer.Thing{Key: blockKey(first), Limit: first.PayloadSize, Check: func(ctx context.Context, body []byte) error {
			err := n.acceptBody(ctx, first, body)
			if errors.Is(err, codec.ErrMalformed) || errors.Is(err, ledger.ErrMismatch) {
				return fmt.Errorf("%w: %w", transfer.ErrFalse, err)
			}
			return err
		}}
		_, err := copies.Step(body, id, n.Sync.AskRange(id, netsync.BlockPieces, first.Hash[:]))(ctx, room)
		return err
	}
	var hashes []chainhash.Hash
	for _, e := range path {
		if room -= e.PayloadSize; room < 0 && e != first {
			break
		}
		hashes = append(hashes, e.Hash)
	}
	return n.Host.RequestFor(ctx, id, p2p.Blocks, codec.AppendHashes(nil, hashes), func(ctx context.Context, reply []byte) error {
		return n.acceptBodies(ctx, path[:len(hashes)], reply)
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
		if err := n.acceptBody(ctx, path[i], body); err != nil {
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

var errInvalid = errors.New("the block is invalid")

// acceptBody fails unless the node then has the block. It takes a turn first, since a block can be 24
// times its size once decoded.
func (n *Node) acceptBody(ctx context.Context, e *chain.Entry, body []byte) error {
	return n.blockTurns.Do(ctx, func() error {
		if n.Index.State(e).Available {
			return nil
		}
		txs, err := btcwire.ParseTxs(body)
		if err != nil {
			return err
		}
		if err = n.excuse(e, n.accept(e, txs, "downloaded")); err == nil && !n.Index.State(e).Available {
			return errInvalid
		}
		return err
	})
}
