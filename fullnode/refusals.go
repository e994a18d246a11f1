package fullnode

import (
	"errors"
	"fmt"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/internal/storage/store"
)

// keptRefusals bounds the refusals. One that is pushed out only costs its block another try.
const keptRefusals = 64

var errUnproved = errors.New("this node can neither accept it nor prove it invalid")

// A refusal is of a block that the node could neither accept nor prove invalid. It is no verdict:
// it is not stored, and it lapses.
type refusal struct {
	err error
	at  time.Time
}

type refusals struct {
	*lru.Cache[*chain.Entry, refusal]
}

func newRefusals() refusals {
	cache, _ := lru.New[*chain.Entry, refusal](keptRefusals) // fails only for a size below 1
	return refusals{cache}
}

// standing returns a block's refusal until it is time to try again.
func (rs refusals) standing(e *chain.Entry) error {
	if r, ok := rs.Peek(e); ok && time.Since(r.at) < ledger.SuspicionPause {
		return r.err
	}
	return nil
}

// refuse notes a refusal. It keeps the cause's text but not its type, which would blame a peer.
func (n *Node) refuse(e *chain.Entry, cause error) error {
	if store.Failed(cause) || errors.Is(cause, chain.ErrForgotten) {
		return cause
	}
	if err := n.refusals.standing(e); err != nil {
		return err
	}
	err := fmt.Errorf("block %v at height %d: %w (%s); it is tried again every hour, and at the next start", e.Hash, e.Height, errUnproved, cause.Error())
	n.refusals.Add(e, refusal{err, time.Now()})
	n.Log.Error("block set aside without a verdict; please report this", zap.Error(err))
	return err
}

// Obstacle returns what in the node's own stores keeps it from the best chain, or nil.
func (n *Node) Obstacle() error {
	if n.Ledger.Rebuilding() {
		return errors.New("the chainstate is being rebuilt from the stored blocks")
	}
	for _, e := range n.refusals.Keys() {
		state, best := n.Index.State(e), n.Index.BestHeader()
		matters := e.Work.Cmp(n.Index.Tip().Work) > 0 || best.Contains(e)
		if r, ok := n.refusals.Peek(e); ok && matters && !state.Available && !state.Reason.Final() {
			return r.err
		}
	}
	return nil
}
