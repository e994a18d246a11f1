package wallet

import (
	"cmp"
	"crypto/sha256"
	"math"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/storage/store"
)

// The index is a wallet's book in the node's database: under its prefix a head, which says
// how far the chain has been read and for which scripts, and a value for each txid.

const indexVersion = 1

type head struct {
	scanned             chainhash.Hash
	revision            uint64
	restored, restoring bool
	issued              [branches]int
	watched             [32]byte
}

func bits(first, second bool) (b byte) {
	if first {
		b |= 1
	}
	if second {
		b |= 2
	}
	return b
}

func readBits(r *codec.Reader) (first, second bool) {
	b := r.Byte()
	return b&1 != 0, b&2 != 0
}

func hashOf(e *chain.Entry) []byte {
	if e == nil {
		return make([]byte, chainhash.HashSize)
	}
	return e.Hash[:]
}

func (w *Wallet) watchedDigest() [32]byte {
	return sha256.Sum256(codec.AppendStrings(nil, w.file.Watched))
}

// write stores the head, and with it some records. It needs the lock.
func (w *Wallet) write(records ...*record) error {
	if w.closed {
		return errClosed
	}
	var batch store.Batch
	for _, r := range records {
		r.kept = true
		replaces := cmp.Or(r.replaces, new(chainhash.Hash))
		b := slices.Concat([]byte{indexVersion, bits(r.sent, r.abandoned)}, hashOf(r.block), replaces[:])
		b = codec.AppendInt(codec.AppendInt(codec.AppendInt(b, r.position), r.time), r.order)
		batch.Put(store.Wallets, slices.Concat(w.prefix, r.id[:]), btcwire.AppendTx(b, r.tx))
	}
	watched := w.watchedDigest()
	b := slices.Concat([]byte{indexVersion, bits(w.ring.restored, w.restoring)}, hashOf(w.scanned), watched[:])
	b = codec.AppendInt(b, w.revision)
	for _, count := range w.ring.issued {
		b = codec.AppendInt(b, count)
	}
	batch.Put(store.Wallets, w.prefix, b)
	return w.DB.Write(&batch)
}

func readHead(r *codec.Reader) *head {
	var h head
	h.restored, h.restoring = readBits(r)
	h.scanned, h.watched, h.revision = r.Hash(), r.Hash(), r.Uint()
	for b := range h.issued {
		h.issued[b] = r.Int(maxIssued)
	}
	return &h
}

func (w *Wallet) readRecord(r *codec.Reader) *record {
	var stored record
	stored.sent, stored.abandoned = readBits(r)
	stored.block = w.Index.Lookup(r.Hash())
	if replaces := chainhash.Hash(r.Hash()); replaces != (chainhash.Hash{}) {
		stored.replaces = &replaces
	}
	stored.position, stored.time, stored.order = r.Index(), int64(r.Uint()), r.Int(math.MaxInt)
	stored.tx = btcwire.ReadTx(r)
	stored.id = stored.tx.TxHash()
	return &stored
}

// loadIndex fills the book from the index and from the payments in the file.
func (w *Wallet) loadIndex(fresh bool) error {
	var h *head
	var records []*record
	err := w.DB.Each(store.Wallets, w.prefix, func(key, value []byte) error {
		r := codec.NewReader("wallet index", value)
		if r.Version(indexVersion); len(key) == len(w.prefix) {
			h = readHead(r)
		} else {
			records = append(records, w.readRecord(r))
		}
		if err := r.Finish(); err != nil {
			return w.DB.Damaged(err)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if !w.resume(h) && !fresh {
		w.scanned, w.ring.restored, w.restoring = nil, true, true
	}
	if len(records)+len(w.file.Payments) > 0 {
		if err := w.ring.fill(); err != nil {
			return err
		}
	}
	slices.SortFunc(records, func(a, b *record) int { return a.order - b.order })
	for _, stored := range records {
		r := w.enter(stored.tx, stored.id, stored.time)
		*r, w.lastOrder = *stored, stored.order
		r.kept = true
	}
	for _, p := range w.file.Payments {
		tx, _ := btcwire.ParseTx(p.Tx) // parseFile has checked it
		r := w.enter(tx, tx.TxHash(), p.Time)
		r.sent = true
		r.replaces, _ = chainhash.NewHash(p.Replaces) // nil if there is none
		w.filed = append(w.filed, r)
	}
	w.moveTip(cmp.Or(w.scanned, w.Index.Tip().Ancestor(0)))
	return w.write(w.filed...)
}

// resume takes up an index's head, and reports whether its scan looked for all that the file
// has. It has not if the file was used elsewhere in the meantime.
func (w *Wallet) resume(h *head) (whole bool) {
	if h == nil {
		return false
	}
	w.scanned, w.revision, w.ring.restored, w.restoring = w.Index.Lookup(h.scanned), h.revision, h.restored, h.restoring
	whole = h.watched == w.watchedDigest()
	for b, count := range h.issued {
		whole = whole && w.ring.issued[b] <= count+w.ring.gap(branch(b))
		w.ring.issued[b] = max(w.ring.issued[b], count)
	}
	return whole
}
