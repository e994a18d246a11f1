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
	mempoolKey  = []byte("mempool")
	arrivalsKey = []byte("arrivals")
)

const arrivalsVersion = 1

func (p *pool) save(db *store.DB) error {
	txs := p.transactions()
	arrivals := codec.AppendInt([]byte{arrivalsVersion}, len(txs))
	for _, tx := range txs {
		txid := tx.TxHash()
		arrivals = codec.AppendInt(append(arrivals, txid[:]...), p.notes[txid].since.Unix())
	}
	var batch store.Batch
	batch.Put(store.Meta, mempoolKey, btcwire.AppendTxs(nil, txs))
	batch.Put(store.Meta, arrivalsKey, arrivals)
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
	notes, err := loadArrivals(db)
	if err == nil {
		p.refill(txs, notes)
	}
	return err
}

// loadArrivals finds none in format 1.
func loadArrivals(db *store.DB) (map[chainhash.Hash]note, error) {
	notes := make(map[chainhash.Hash]note)
	data, err := db.Get(store.Meta, arrivalsKey)
	if errors.Is(err, store.ErrNotFound) {
		return notes, nil
	} else if err != nil {
		return nil, err
	}
	r := codec.NewReader("mempool arrivals", data)
	r.Version(arrivalsVersion)
	for range r.Count(len(data)) {
		txid := r.Hash()
		notes[txid] = note{since: time.Unix(int64(r.Uint()), 0)}
	}
	if err := r.Finish(); err != nil {
		return nil, db.Damaged(err)
	}
	return notes, nil
}
