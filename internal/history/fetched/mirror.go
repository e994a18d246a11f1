package fetched

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/history"
	"github.com/spar-node/spar/internal/history/messages"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

const (
	// mirrorBytes bounds the unconfirmed transactions in memory. The oldest give way.
	mirrorBytes = 24 << 20

	// mirrorPause spaces out requests, and so bounds what a peer's inventions can cost.
	mirrorPause = 500 * time.Millisecond
	mirrorRate  = 64 << 10    // bytes a second
	pollLimit   = time.Minute // of silence
)

// A mirror copies one witness's whole mempool, so that no request depends on a wallet. It
// moves on to the next if that one fails, or does not hold the blocks that wallets are shown.
type mirror struct {
	*Source

	lock    sync.Mutex
	entries []*mirrored // in order of arrival
	byID    map[chainhash.Hash]*mirrored
}

type mirrored struct {
	*history.Tx
	size int

	// One that has left the mempool may be in a block that wallets are yet to be shown.
	leftAt   time.Time
	leftWith chainhash.Hash // the peer's tip
}

func newMirror(s *Source) *mirror { return &mirror{Source: s, byID: map[chainhash.Hash]*mirrored{}} }

func (m *mirror) run(ctx context.Context) {
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() {
		for ctx.Err() == nil {
			changed := m.Changed()
			m.publish(false)
			notify.Wait(ctx, changed, m.delay)
		}
	})
	var last peer.ID
	for notify.Wait(ctx, nil, mirrorPause) {
		if ids := m.peers(p2p.Unconfirmed); len(ids) > 0 {
			last = ids[(slices.Index(ids, last)+1)%len(ids)]
			m.follow(ctx, last)
			notify.Wait(ctx, nil, m.delay/5)
		}
	}
}

func (m *mirror) follow(ctx context.Context, id peer.ID) {
	for cursor, size := (messages.Cursor{}), 0; ; {
		// The peer waits for a change before it answers, which must not pass for its latency.
		errand := transfer.Errand{Class: transfer.Rest, Source: id + "/mempool", Size: 1, AtOnce: true, GiveUp: pollLimit}
		err := m.cfg.Sync.Transfers.Run(ctx, errand, func(ctx context.Context, _ int) (bool, error) {
			return true, m.ask(ctx, id, p2p.Unconfirmed, cursor.Bytes(), func(reply []byte) error {
				d, err := messages.ParseDelta(reply)
				if err != nil {
					return err
				}
				d.Afresh = d.Afresh || cursor == messages.Cursor{}
				cursor, size = d.Next, len(reply)
				return m.apply(d)
			})
		})
		if err != nil || !notify.Wait(ctx, nil, max(mirrorPause, time.Duration(size)*time.Second/mirrorRate)) {
			return
		}
		if tip := m.View().Tip; tip != nil && !m.cfg.Sync.Claims(id, tip) && len(m.peers(p2p.Unconfirmed)) > 1 {
			return
		}
	}
}

func (m *mirror) apply(d *messages.Delta) error {
	var added []*history.Tx
	room := mirrorBytes / 2
	for _, data := range d.Added {
		record, err := payload.ParseRecord(bytes.Clone(data))
		if err != nil {
			return err
		}
		if blockchain.IsCoinBase(record.Tx) || blockchain.CheckTransactionSanity(record.Tx) != nil {
			continue
		}
		// Wallets need whole witnesses, which can take many times their size.
		tx := history.NewTx(record)
		tx.Tx, tx.Lean = btcutil.NewTx(tx.Whole()), nil
		if tx.Tx.Hash(); room >= tx.Footprint() { // the id is cached before the transaction is shared
			added, room = append(added, tx), room-tx.Footprint()
		}
	}
	m.lock.Lock()
	leave := func(entry *mirrored) {
		if entry != nil && entry.leftAt.IsZero() {
			entry.leftAt, entry.leftWith = time.Now(), d.Tip
		}
	}
	if d.Afresh {
		for _, entry := range m.entries {
			leave(entry)
		}
	}
	for _, id := range d.Removed {
		leave(m.byID[id])
	}
	for _, tx := range added {
		entry := &mirrored{Tx: tx, size: tx.Footprint()}
		m.entries, m.byID[tx.ID] = append(m.entries, entry), entry
	}
	m.lock.Unlock()
	m.publish(len(added) > 0)
	return nil
}

// publish drops what has left, been replaced or has no room, and shows the rest.
func (m *mirror) publish(grown bool) {
	m.lock.Lock()
	defer m.lock.Unlock()
	shown, room, spent := m.View().Tip, mirrorBytes, make(map[wire.OutPoint]bool)
	gone := func(entry *mirrored) bool {
		if entry.leftAt.IsZero() {
			return false
		}
		with := m.cfg.Index.Lookup(entry.leftWith)
		return shown == nil || with != nil && shown.Contains(with) || time.Since(entry.leftAt) > 12*m.delay
	}
	var kept []*mirrored
	for _, entry := range slices.Backward(m.entries) {
		inputs := entry.Inputs()
		if gone(entry) || entry.size > room || slices.ContainsFunc(inputs, func(in *wire.TxIn) bool { return spent[in.PreviousOutPoint] }) {
			if m.byID[entry.ID] == entry {
				delete(m.byID, entry.ID)
			}
			continue
		}
		for _, in := range inputs {
			spent[in.PreviousOutPoint] = true
		}
		kept, room = append(kept, entry), room-entry.size
	}
	if !grown && len(kept) == len(m.entries) {
		return
	}
	slices.Reverse(kept)
	mempool := &history.Mempool{Unverified: true}
	for _, entry := range kept {
		mempool.Txs = append(mempool.Txs, entry.Tx)
	}
	m.entries = kept
	m.update(func() { m.view.Mempool = mempool })
}
