// Package served is a full node's side of wallet histories. It builds each block's filter,
// serves filters and its mempool to light nodes, and is the source of the node's own wallets.
package served

import (
	"context"
	"sync"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/fullnode"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/history"
	"github.com/spar-node/spar/p2p"
)

// A Source implements history.Source.
type Source struct {
	history.Users

	node     *fullnode.Node
	building *fair.Queue // one filter at a time
	changed  notify.Signal
	mempool  mempool
}

// New registers the protocols on a host that is not yet started.
func New(node *fullnode.Node) *Source {
	s := &Source{node: node, building: fair.NewQueue(1)}
	s.mempool.start(node)
	node.Host.Handle(p2p.FilterHashes, s.serveHashes)
	node.Host.Handle(p2p.Filters, s.serveFilters)
	node.Host.Handle(p2p.Unconfirmed, s.serveUnconfirmed)
	return s
}

// Run keeps the filters and the view up to date, until ctx ends.
func (s *Source) Run(ctx context.Context) {
	var wg sync.WaitGroup
	wg.Go(func() { s.While(ctx, s.watch) })
	s.follow(ctx)
	wg.Wait()
}

func (s *Source) watch(ctx context.Context) {
	for last := (history.View{}); ctx.Err() == nil; {
		changed := s.node.Index.Changed.Next()
		if view := s.View(); view != last {
			last = view
			s.changed.Fire()
		}
		notify.Wait(ctx, changed, mempoolAge)
	}
}

// Changed implements history.Source.
func (s *Source) Changed() <-chan struct{} { return s.changed.Next() }

// View implements history.Source.
func (s *Source) View() history.View {
	// A block in between shows a transaction twice, which is better than not at all.
	mempool := s.mempool.snapshot()
	return history.View{Tip: s.node.Index.Tip(), Mempool: mempool}
}

// Block implements history.Source.
func (s *Source) Block(_ context.Context, e *chain.Entry) (*history.Block, error) {
	block, err := s.node.Ledger.Block(e)
	if err != nil {
		return nil, err
	}
	records, err := s.node.Ledger.Records(e.Parent, btcutil.NewBlock(block).Transactions()[1:])
	if err != nil {
		return nil, err
	}
	return history.NewBlock(e, block.Transactions[0], records)
}

// Send implements history.Source.
func (s *Source) Send(_ context.Context, tx *wire.MsgTx) error {
	if err := s.node.SendTx(tx); err != nil && s.node.Ledger.MempoolTx(tx.TxHash()) == nil {
		return err
	}
	return nil
}
