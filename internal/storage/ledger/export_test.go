package ledger

import (
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// LimitMempool lowers the mempool's cap.
func (l *Ledger) LimitMempool(bytes int) { l.pool.limit = bytes }

// Age makes a transaction of the mempool older, and the next sweep due.
func (l *Ledger) Age(txid chainhash.Hash, by time.Duration) {
	n := l.pool.notes[txid]
	n.since = n.since.Add(-by)
	l.pool.notes[txid], l.pool.swept = n, time.Time{}
}
