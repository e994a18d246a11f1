package ledger

import (
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
)

// LimitMempool lowers the mempool's cap.
func (l *Ledger) LimitMempool(bytes int) { l.pool.limit = bytes }

// Age makes a transaction of the mempool older, and the next sweep due.
func (l *Ledger) Age(txid chainhash.Hash, by time.Duration) {
	n := l.pool.notes[txid]
	n.since = n.since.Add(-by)
	l.pool.notes[txid], l.pool.swept = n, time.Time{}
}

// AcceptAsVersion1 stores and connects a block without the annex rule.
func (l *Ledger) AcceptAsVersion1(e *chain.Entry, block *wire.MsgBlock) error {
	return l.admit(e, btcutil.NewBlock(block), true)
}

// BtcdTip returns the block that btcd is at.
func (l *Ledger) BtcdTip() chainhash.Hash { return l.btcd.BestSnapshot().Hash }

// BtcdHas reports whether a coin is in btcd's set.
func (l *Ledger) BtcdHas(point wire.OutPoint) bool {
	coin, _ := l.btcd.FetchUtxoEntry(point)
	return coin != nil && !coin.IsSpent()
}
