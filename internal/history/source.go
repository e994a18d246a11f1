// Package history finds every transaction of some scripts, by matching each block's filter and
// reading the blocks that match. It works alike on both roles: package served is a full node's
// Source, and package fetched a light node's.
package history

import (
	"context"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/filter"
)

// A Source is the chain as wallets are shown it. It is safe for concurrent use.
type Source interface {
	// Use keeps the view up to date, until the returned function is called.
	Use() (release func())

	// Changed returns a channel that is closed when the view may have changed.
	Changed() <-chan struct{}
	View() View

	// Filters returns those of some consecutive blocks up to a view's tip: at least the first.
	Filters(ctx context.Context, blocks []*chain.Entry) ([]filter.Filter, error)

	// Block returns an accepted block, checked against its header.
	Block(ctx context.Context, e *chain.Entry) (*Block, error)

	Send(ctx context.Context, tx *wire.MsgTx) error
}

// A View is a source's state at one moment.
type View struct {
	// Tip is nil until the source has caught up.
	Tip *chain.Entry

	// Revision rises when filters that the source has given out prove false.
	Revision uint64

	// Mempool may still hold transactions of the latest blocks. It is never nil.
	Mempool *Mempool
}

// A Mempool is a set of unconfirmed transactions. It does not change.
type Mempool struct {
	Txs []*Tx

	// Unverified means that they are a peer's word, and so is what they say they spend.
	Unverified bool
}

// Find returns a transaction, or nil.
func (m *Mempool) Find(txid chainhash.Hash) *Tx {
	if i := slices.IndexFunc(m.Txs, func(tx *Tx) bool { return tx.ID == txid }); i >= 0 {
		return m.Txs[i]
	}
	return nil
}

// Matching returns the first blocks, up to most, whose filters match some items, and how many
// it has looked at: at least one.
func Matching(ctx context.Context, s Source, blocks []*chain.Entry, items []filter.Item, most int) (matches []*chain.Entry, seen int, err error) {
	filters, err := s.Filters(ctx, blocks)
	if err != nil {
		return nil, 0, fmt.Errorf("the filter of block %d: %w", blocks[0].Height, err)
	}
	query := filter.NewQuery(items)
	for ; seen < len(filters) && len(matches) < most; seen++ {
		if filters[seen].Matches(blocks[seen].Hash, query) {
			matches = append(matches, blocks[seen])
		}
	}
	return matches, seen, nil
}
