package ledger

import (
	"context"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/storage/store"
)

// EachCoin visits the unspent outputs of the chain that ends in a stored block, in the order of
// their txids' bytes. It takes no lock: the indices that it reads cover every branch, and
// blocks that arrive meanwhile only add to them.
func (l *Ledger) EachCoin(ctx context.Context, tip *chain.Entry, visit func(wire.OutPoint, *payload.Spend)) error {
	return l.db.Each(store.Outputs, nil, func(key, _ []byte) error {
		if len(key) != chainhash.HashSize {
			return l.db.Damaged(fmt.Errorf("the index of outputs has the key %x", key))
		}
		txid := chainhash.Hash(key)
		origin, err := l.Find(tip, txid)
		if err != nil {
			return err
		}
		for index := uint32(0); origin.spend(index) != nil; index++ {
			point, coin := wire.OutPoint{Hash: txid, Index: index}, origin.spend(index)
			// btcd also counts a script that does not parse as unspendable. Bitcoin Core keeps it.
			if script := coin.Output.PkScript; len(script) > txscript.MaxScriptSize || len(script) > 0 && script[0] == txscript.OP_RETURN {
				continue
			}
			spender, err := l.Spender(tip, point)
			if err != nil {
				return err
			}
			if spender == nil {
				visit(point, coin)
			}
		}
		return ctx.Err()
	})
}
