package ledger

import (
	"encoding/binary"
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/storage/store"
)

// The ledger is the fraud.History of its own blocks.

// Output describes an output of the chain that ends in tip, spent or not, or
// returns nil.
func (l *Ledger) Output(tip *chain.Entry, point wire.OutPoint) (*payload.Spend, error) {
	origin, err := l.Find(tip, point.Hash)
	return origin.spend(point.Index), err
}

func spendKey(point wire.OutPoint) []byte {
	return binary.LittleEndian.AppendUint32(point.Hash[:], point.Index)
}

func indexSpends(batch *store.Batch, e *chain.Entry, block *btcutil.Block) {
	for position, tx := range block.MsgBlock().Transactions[1:] {
		for input, in := range tx.TxIn {
			key := append(spendKey(in.PreviousOutPoint), e.Hash[:]...)
			batch.Put(store.Spends, key, codec.AppendInt(codec.AppendInt(nil, position+1), input))
		}
	}
}

// Spender returns the input of the chain that ends in tip that spends an output, or nil.
func (l *Ledger) Spender(tip *chain.Entry, point wire.OutPoint) (spender *fraud.Spender, err error) {
	prefix := spendKey(point)
	err = l.db.Each(store.Spends, prefix, func(key, value []byte) error {
		r := codec.NewReader("spend index", slices.Concat(key[len(prefix):], value))
		block, position, input := r.Hash(), r.Index(), r.Index()
		if err := r.Finish(); err != nil {
			return l.db.Damaged(err)
		}
		if e := l.index.Lookup(block); e != nil && tip.Contains(e) {
			spender = &fraud.Spender{Height: e.Height, Position: position, Input: input}
		}
		return nil
	})
	return spender, err
}

// Signatures returns the cache of signatures known to be good.
func (l *Ledger) Signatures() *txscript.SigCache { return l.sigs }
