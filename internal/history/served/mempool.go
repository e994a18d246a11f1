package served

import (
	"context"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/fullnode"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/history"
	"github.com/spar-node/spar/internal/history/messages"
	"github.com/spar-node/spar/internal/storage/ledger"
)

const (
	// mempoolAge is how old a snapshot may be. However many ask, that bounds the cost of taking them.
	mempoolAge = 250 * time.Millisecond

	// longPoll is how long a request waits for news. It is within the protocol's time-out.
	longPoll = 25 * time.Second

	// deltaBytes is when a reply has enough transactions. One more of any size still fits.
	deltaBytes = 512 << 10
)

// A mempool mirrors the ledger's, while anyone asks, with what each transaction spends and a
// number for each arrival and departure.
type mempool struct {
	node *fullnode.Node

	mu      sync.Mutex
	taken   time.Time
	tip     *chain.Entry
	current *history.Mempool
	numbers []uint64         // of the current transactions, ascending
	removed []chainhash.Hash // the latest, of which the last has the number last.Removed
	last    messages.Cursor
}

// start numbers from the time, so that no cursor of an earlier run is taken for one of this.
func (m *mempool) start(node *fullnode.Node) {
	now := uint64(time.Now().UnixNano())
	m.node, m.current, m.last = node, new(history.Mempool), messages.Cursor{Added: now, Removed: now}
}

func (m *mempool) snapshot() *history.Mempool {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.refresh()
	return m.current
}

func (m *mempool) refresh() {
	if time.Since(m.taken) < mempoolAge && m.tip == m.node.Index.Tip() {
		return
	}
	entries := m.node.Ledger.Mempool()
	m.taken, m.tip = time.Now(), m.node.Index.Tip()
	fresh := make(map[chainhash.Hash]bool, len(entries))
	for _, entry := range entries {
		fresh[*entry.Tx.Hash()] = true
	}
	before := m.last
	var txs []*history.Tx
	var numbers []uint64
	for i, tx := range m.current.Txs {
		if fresh[tx.ID] {
			txs, numbers = append(txs, tx), append(numbers, m.numbers[i])
		} else {
			m.removed, m.last.Removed = append(m.removed, tx.ID), m.last.Removed+1
		}
		delete(fresh, tx.ID)
	}
	for _, entry := range entries {
		if !fresh[*entry.Tx.Hash()] {
			continue
		}
		if record := m.resolve(entry.Tx); record != nil {
			m.last.Added++
			txs, numbers = append(txs, history.NewTx(record)), append(numbers, m.last.Added)
		}
	}
	if m.last != before {
		m.current, m.numbers = &history.Mempool{Txs: txs}, numbers
		m.removed = m.removed[max(0, len(m.removed)-messages.MaxRemoved):]
	}
}

// resolve returns nil for a transaction whose parent has just left. The next snapshot tries again.
func (m *mempool) resolve(tx *btcutil.Tx) *payload.Record {
	record := &payload.Record{Tx: btcutil.NewTx(tx.MsgTx())}
	origins := make(map[chainhash.Hash]*ledger.Origin)
	for _, in := range tx.MsgTx().TxIn {
		point := in.PreviousOutPoint
		if parent := m.node.Ledger.MempoolTx(point.Hash); parent != nil {
			record.Spends = append(record.Spends, payload.Spend{Output: *parent.MsgTx().TxOut[point.Index]})
			continue
		}
		if origins[point.Hash] == nil {
			if origins[point.Hash], _ = m.node.Ledger.Find(m.tip, point.Hash); origins[point.Hash] == nil {
				return nil
			}
		}
		record.Spends = append(record.Spends, payload.Spend{Output: origins[point.Hash].Outputs[point.Index]})
	}
	return record
}

// since returns a delta without its records, and the transactions that may go in it.
func (m *mempool) since(c messages.Cursor) (*messages.Delta, []*history.Tx, []uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.refresh()
	d := &messages.Delta{Next: messages.Cursor{Added: c.Added, Removed: m.last.Removed}, Tip: m.tip.Hash}
	if missed := m.last.Removed - c.Removed; missed <= uint64(len(m.removed)) && c.Added <= m.last.Added {
		d.Removed = slices.Clone(m.removed[uint64(len(m.removed))-missed:])
	} else {
		d.Afresh, d.Next.Added = true, 0
	}
	first := sort.Search(len(m.numbers), func(i int) bool { return m.numbers[i] > d.Next.Added })
	return d, m.current.Txs[first:], m.numbers[first:]
}

// serveUnconfirmed sends every transaction, so that a light node never says which it wants.
func (s *Source) serveUnconfirmed(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	cursor, err := messages.ParseCursor(request)
	if err != nil {
		return nil, err
	}
	for start := time.Now(); ; {
		d, txs, numbers := s.mempool.since(cursor)
		if !d.Afresh && len(d.Removed)+len(txs) == 0 && time.Since(start) < longPoll {
			if !notify.Wait(ctx, nil, mempoolAge) {
				return nil, ctx.Err()
			}
			continue
		}
		if err := fair.Charge(ctx, chainhash.HashSize*len(d.Removed)); err != nil {
			return nil, err
		}
		for i, size := 0, 0; i < len(txs) && size < deltaBytes; i++ {
			record := txs[i].Append(nil)
			if err := fair.Charge(ctx, len(record)); err != nil {
				return nil, err
			}
			if d.Next.Added, size = numbers[i], size+len(record); len(record) <= messages.MaxRecord {
				d.Added = append(d.Added, record)
			}
		}
		return d.Bytes(), nil
	}
}
