package light

import (
	"context"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/chain"
	"github.com/spar-node/spar/internal/config"
	"github.com/spar-node/spar/internal/notify"
	"github.com/spar-node/spar/internal/p2p"
	"github.com/spar-node/spar/internal/sampling"
)

// Samples are forwarded under the node's own name, which gives away only requests
// that are already answered. Those of a disputed block had a connection each, so
// they lead to no other request.

const outboxSize = 8192

// An outbox keeps the latest verified samples for each peer to take at its own pace.
type outbox struct {
	mu      sync.Mutex
	dropped int
	items   []outgoing
}

type outgoing struct {
	entry  *chain.Entry
	answer sampling.Answer
}

func (o *outbox) add(e *chain.Entry, answer sampling.Answer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.items = append(o.items, outgoing{e, answer}); len(o.items) > outboxSize {
		o.items, o.dropped = o.items[1:], o.dropped+1
	}
}

// since returns a batch of samples after a cursor, and the next cursor.
func (o *outbox) since(cursor int) ([]outgoing, int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	cursor = max(cursor, o.dropped)
	rest := o.items[cursor-o.dropped:]
	batch := slices.Clone(rest[:min(len(rest), sampling.MaxBatch)])
	return batch, cursor + len(batch)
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
	var answers []sampling.Answer
	for _, item := range batch {
		if !n.cfg.Sync.Claims(id, item.entry) && !n.cfg.Index.State(item.entry).Reason.Final() {
			answers = append(answers, item.answer)
		}
	}
	if len(answers) == 0 {
		return nil
	}
	_, err := n.cfg.Host.Request(ctx, id, p2p.Forward, sampling.EncodeAnswers(answers...))
	return err
}
