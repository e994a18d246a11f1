package light

import (
	"context"
	"time"

	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/storage/store"
)

// compactEvery is how many pruned headers make it worth taking their space back.
const compactEvery = 256

// Prune keeps the node's storage to a few bytes for each old block, until ctx ends.
func (n *Node) Prune(ctx context.Context) error {
	for pruned := 0; ctx.Err() == nil; {
		notify.Wait(ctx, nil, time.Second)
		count, err := n.cfg.Index.Pruner.Prune(n.cfg.Index.Tip())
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
