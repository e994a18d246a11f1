package ledger

// LimitMempool lowers the mempool's cap.
func (l *Ledger) LimitMempool(bytes int) { l.pool.limit = bytes }
