package ledger

import (
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
)

// reorgDepth is how many abandoned blocks give their transactions back.
const reorgDepth = 10

// reorganisePool rebuilds the mempool after the tip has left a branch. Everything
// is checked again, since maturity and lock times may no longer hold.
func (l *Ledger) reorganisePool(oldTip *chain.Entry) error {
	var txs []*wire.MsgTx
	tip := l.index.Tip()
	for e := oldTip; !tip.Contains(e) && oldTip.Height-e.Height < reorgDepth; e = e.Parent {
		block, err := l.readBlock(e)
		if err != nil {
			return err
		}
		txs = append(block.Transactions[1:], txs...)
	}
	returned := txs
	txs = append(txs, l.pool.transactions()...)
	for _, desc := range l.pool.TxDescs() {
		l.pool.RemoveTransaction(desc.Tx, false)
	}
	notes := l.pool.notes
	l.pool.bytes, l.pool.notes = 0, map[chainhash.Hash]note{}
	l.pool.floor.Store(0)
	l.pool.refill(txs, notes)
	l.pool.announce(returned...)
	return nil
}
