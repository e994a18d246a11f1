package node

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/daemon/events"
	"github.com/spar-node/spar/internal/history"
)

// An EventKind says what has happened to an event's block.
type EventKind string

// The kinds of event. A later release may add others.
const (
	EventVerdict  EventKind = events.Verdict  // it has a new Status
	EventTip      EventKind = events.Tip      // it ends the accepted chain
	EventRollback EventKind = events.Rollback // the accepted chain has lost the blocks after it
	EventDispute  EventKind = events.Dispute  // a light node's Peer goes on lacking it
	EventSettled  EventKind = events.Settled  // that dispute is over
	EventFinal    EventKind = events.Final    // it is a light node's last final block
)

// An Event is a change in what a node makes of a block.
type Event struct {
	Kind   EventKind
	Block  chainhash.Hash
	Height int32
	Status chain.Status // of a verdict
	Reason string       // for a rejection or a rollback
	Peer   string       // in a dispute
}

// bound returns a context that also ends with the node.
func (n *Node) bound(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(n.ctx, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// Events yields the tip and whatever is unsettled, and then each change, until ctx ends or the
// node stops. A slow loop does not hold up the node, and misses only states that have not lasted.
func (n *Node) Events(ctx context.Context) iter.Seq[Event] {
	return func(yield func(Event) bool) {
		ctx, release := n.bound(ctx)
		defer release()
		for e := range events.Stream(ctx, &n.parts) {
			if !yield(Event{EventKind(e.Kind), e.Block, e.Height, e.Status, e.Reason, e.Peer}) {
				return
			}
		}
	}
}

// A Transaction pays or spends a watched script.
type Transaction struct {
	Tx *wire.MsgTx

	// Block and Height are zero while it is unconfirmed. A light node has then only a peer's
	// word that it is valid.
	Block  chainhash.Hash
	Height int32
}

// Watch yields a script's whole history, the oldest first: once the chain has been scanned,
// and again after each change, rollbacks included. No peer learns of the script. It ends when
// ctx does or the node stops, or else with an error, such as for a history that is too large.
func (n *Node) Watch(ctx context.Context, script []byte) iter.Seq2[[]Transaction, error] {
	return func(yield func([]Transaction, error) bool) {
		ctx, release := n.bound(ctx)
		defer release()
		if err := n.watch(ctx, script, yield); err != nil && ctx.Err() == nil {
			yield(nil, err)
		}
	}
}

func (n *Node) watch(ctx context.Context, script []byte, yield func([]Transaction, error) bool) error {
	if len(script) == 0 || script[0] == txscript.OP_RETURN {
		return errors.New("a script that is empty or starts with OP_RETURN has no history")
	}
	tracker, item := n.parts.Tracker, filter.ItemOf(script)
	release, err := tracker.Watch(item)
	if err != nil {
		return err
	}
	defer release()
	var told []*history.Entry
	for first := true; ; first = false {
		changed := tracker.Changed.Next()
		entries, err := tracker.History(ctx, item)
		if err != nil {
			return err
		}
		if first || !slices.EqualFunc(entries, told, func(a, b *history.Entry) bool { return a.ID == b.ID && a.Block == b.Block }) {
			if told = entries; !yield(transactions(entries), nil) {
				return nil
			}
		}
		if !notify.Any(ctx, changed, nil, nil) {
			return nil
		}
	}
}

func transactions(entries []*history.Entry) []Transaction {
	txs := make([]Transaction, len(entries))
	for i, e := range entries {
		if txs[i].Tx = e.Whole().Copy(); e.Block != nil {
			txs[i].Block, txs[i].Height = e.Block.Hash, e.Block.Height
		}
	}
	return txs
}

// Send hands a signed transaction to the network. On a light node success means that a full
// peer says it took it, which only a confirmation proves. It does not check the fee.
func (n *Node) Send(ctx context.Context, tx *wire.MsgTx) error {
	if n.ctx.Err() != nil {
		return errors.New("the node has stopped")
	}
	ctx, release := n.bound(ctx)
	defer release()
	return n.parts.Source.Send(ctx, tx.Copy())
}
