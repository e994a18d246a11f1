package ledger

import (
	"errors"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/storage/store"
)

var (
	mempoolKey = []byte("mempool")

	// A transaction ages only while the node runs, so that no wrong clock can expire it.
	agesKey = []byte("ages")
)

const agesVersion = 1

func (p *pool) save(db *store.DB) error {
	txs := p.transactions()
	ages := codec.AppendInt([]byte{agesVersion}, len(txs))
	for _, tx := range txs {
		txid := tx.TxHash()
		ages = codec.AppendInt(append(ages, txid[:]...), int64(time.Since(p.notes[txid].since).Seconds()))
	}
	var batch store.Batch
	batch.Put(store.Meta, mempoolKey, btcwire.AppendTxs(nil, txs))
	batch.Put(store.Meta, agesKey, ages)
	return db.Commit(&batch)
}

func (p *pool) load(db *store.DB) error {
	data, err := db.Get(store.Meta, mempoolKey)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	txs, err := btcwire.ParseTxs(data)
	if err != nil {
		return db.Damaged(err)
	}
	notes, err := loadAges(db)
	if err == nil {
		p.refill(txs, notes)
	}
	return err
}

// loadAges finds none in format 1.
func loadAges(db *store.DB) (map[chainhash.Hash]note, error) {
	notes := make(map[chainhash.Hash]note)
	data, err := db.Get(store.Meta, agesKey)
	if errors.Is(err, store.ErrNotFound) {
		return notes, nil
	} else if err != nil {
		return nil, err
	}
	r := codec.NewReader("mempool ages", data)
	r.Version(agesVersion)
	for range r.Count(len(data)) {
		txid := r.Hash()
		notes[txid] = note{since: time.Now().Add(-time.Duration(r.Index()) * time.Second)}
	}
	if err := r.Finish(); err != nil {
		return nil, db.Damaged(err)
	}
	return notes, nil
}
