package light

import (
	"context"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/storage/store"
)

// compactEvery is how many pruned headers make it worth taking their space back.
const compactEvery = 256

// prune keeps the node's storage to a few bytes for each old block, until ctx ends. A
// witness may need from this node the headers of the blocks that it lacks, so those stay.
func (n *Node) prune(ctx context.Context) error {
	for pruned := 0; ctx.Err() == nil; {
		notify.Wait(ctx, nil, time.Second)
		count, err := n.cfg.Index.Pruner.Prune(locked(n.witnesses, n.witnesses.panel.Held))
		// Compacting can wait while the node is catching up.
		if pruned += count; err == nil && pruned >= compactEvery && (count < compactEvery || ctx.Err() != nil) {
			pruned, err = 0, n.cfg.DB.Compact(store.Headers)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// restore fetches again the pruned headers that the sampler needs, until ctx ends. A
// bad-code proof can be stored just after its block's header was pruned.
func (n *Node) restore(ctx context.Context) error {
	for {
		var e *chain.Entry
		select {
		case <-ctx.Done():
			return nil
		case e = <-n.sampler.pruned:
		}
		if n.cfg.Sync.Restore(ctx, e) != nil {
			notify.Wait(ctx, nil, time.Second)
			n.cfg.Index.Changed.Fire() // so that the sampler asks again
		}
	}
}
