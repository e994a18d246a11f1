package node

import (
	"context"
	"fmt"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/fullnode"
	"github.com/spar-node/spar/internal/daemon/wallet"
)

func (n *Node) openFullWallets() (err error) {
	if n.parts.Wallets, err = wallet.Open(wallet.Config{DB: n.db, Index: n.parts.Index, Chain: fullChain{n.parts.Full}, Log: n.log}); err != nil {
		return err
	}
	n.parts.Wallet = n.parts.Wallets.Default()
	n.background(n.parts.Wallets.Run)
	return nil
}

// fullChain is a full node as its wallets see it.
type fullChain struct{ node *fullnode.Node }

func (c fullChain) Use() func() { return func() {} }

func (c fullChain) Tip() (*chain.Entry, uint64) { return c.node.Index.Tip(), 0 }

func (c fullChain) Changed() <-chan struct{} { return c.node.Index.Changed.Next() }

// Match reads every block, which costs about what its filter would.
func (c fullChain) Match(_ context.Context, blocks []*chain.Entry, _ [][32]byte) (int, []*wire.MsgTx, error) {
	block, err := c.node.Ledger.Block(blocks[0])
	if err != nil {
		return 0, nil, err
	}
	return 0, block.Transactions, nil
}

func (c fullChain) Unconfirmed(context.Context) (txs []*btcutil.Tx, verified bool, err error) {
	for _, desc := range c.node.Ledger.Mempool() {
		txs = append(txs, desc.Tx)
	}
	return txs, true, nil
}

func (c fullChain) Send(_ context.Context, tx *wire.MsgTx) error {
	err := c.node.SendTx(tx)
	if err == nil || c.node.Ledger.MempoolTx(tx.TxHash()) != nil {
		return nil
	}
	if origin, _ := c.node.Ledger.Find(c.node.Index.Tip(), tx.TxHash()); origin != nil {
		return nil
	}
	return fmt.Errorf("%w: %w", wallet.ErrRefused, err)
}
