package light

import (
	"context"
	"slices"
	"sort"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/p2p"
)

// Samples are forwarded under the node's own name, which gives away only requests
// that are already answered. Those of a disputed block had a connection each, so
// they lead to no other request.

const outboxSize = 8192

// An outbox keeps the latest verified samples for each peer to take at its own pace.
type outbox struct {
	mu    sync.Mutex
	added int
	items []outgoing
}

type outgoing struct {
	number int
	entry  *chain.Entry
	answer samplemsg.Answer
}

func (o *outbox) add(e *chain.Entry, answer samplemsg.Answer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.items = append(o.items[max(0, len(o.items)+1-outboxSize):], outgoing{o.added, e, answer})
	o.added++
}

// drop removes the samples of blocks that no full node needs any more.
func (o *outbox) drop(needless func(*chain.Entry) bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	verdicts := make(map[*chain.Entry]bool)
	o.items = slices.DeleteFunc(o.items, func(item outgoing) bool {
		if _, asked := verdicts[item.entry]; !asked {
			verdicts[item.entry] = needless(item.entry)
		}
		return verdicts[item.entry]
	})
}

// since returns a batch of samples from a cursor on, and the next cursor.
func (o *outbox) since(cursor int) ([]outgoing, int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	first := sort.Search(len(o.items), func(i int) bool { return o.items[i].number >= cursor })
	batch := slices.Clone(o.items[first:min(len(o.items), first+samplemsg.MaxBatch)])
	if len(batch) > 0 {
		cursor = batch[len(batch)-1].number + 1
	}
	return batch, cursor
}

// forwardTo gives a full peer the samples of blocks that it does not claim.
func (n *Node) forwardTo(ctx context.Context, id peer.ID) {
	cursor := 0
	for notify.Wait(ctx, nil, n.sampler.window/4) {
		for n.cfg.Sync.Role(id) == config.Full {
			batch, next := n.outbox.since(cursor)
			if len(batch) == 0 || n.forward(ctx, id, batch) != nil {
				break
			}
			cursor = next
		}
	}
}

func (n *Node) forward(ctx context.Context, id peer.ID, batch []outgoing) error {
	var answers []samplemsg.Answer
	for _, item := range batch {
		if !n.cfg.Sync.Claims(id, item.entry) && !n.cfg.Index.State(item.entry).Reason.Final() {
			answers = append(answers, item.answer)
		}
	}
	if len(answers) == 0 {
		return nil
	}
	_, err := n.cfg.Host.Request(ctx, id, p2p.Forward, samplemsg.EncodeAnswers(answers...))
	return err
}
