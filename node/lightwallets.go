package node

import (
	"context"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/history"
)

// scanPatience is how long a call waits for a light node's wallet to catch up.
const scanPatience = 10 * time.Second

func (n *Node) openLightWallets() (err error) {
	n.parts.Wallets, err = wallet.Open(wallet.Config{
		DB: n.db, Index: n.parts.Index, Chain: lightChain{n.parts.Source}, Log: n.log, OnDemand: true, Patience: scanPatience,
	})
	if err == nil {
		n.background(n.parts.Wallets.Run)
	}
	return err
}

// lightChain is a light node as its wallets see it.
type lightChain struct{ history.Source }

func (c lightChain) Tip() (*chain.Entry, uint64) {
	view := c.View()
	return view.Tip, view.Revision
}

func (c lightChain) Match(ctx context.Context, blocks []*chain.Entry, scripts [][32]byte) (int, []*wire.MsgTx, error) {
	items := make([]filter.Item, len(scripts))
	for i := range scripts {
		items[i] = scripts[i]
	}
	matches, seen, err := history.Matching(ctx, c, blocks, items, 1)
	if err != nil || len(matches) == 0 {
		return seen, nil, err
	}
	block, err := c.Block(ctx, matches[0])
	if err != nil {
		return 0, nil, err
	}
	return seen - 1, block.Whole().Transactions, nil
}

func (c lightChain) Unconfirmed(context.Context) (txs []*btcutil.Tx, verified bool, err error) {
	for _, tx := range c.View().Mempool.Txs {
		txs = append(txs, tx.Tx)
	}
	return txs, false, nil
}
