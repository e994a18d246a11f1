package wallet

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// An Unspent is a coin of the wallet.
type Unspent struct {
	Coin
	Confirmations int32

	// Safe is false for an unconfirmed payment from someone else.
	Safe bool

	height   int32 // 0 in the mempool
	coinbase bool
}

// Unspent lists the coins that the wallet can spend, the largest first. Immature
// rewards and coins that the mempool spends are left out.
func (w *Wallet) Unspent() ([]Unspent, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.unspent()
}

func (w *Wallet) unspent() ([]Unspent, error) {
	// The mempool is read first: a block that arrives in between then shows a
	// transaction twice, which is harmless, instead of not at all.
	mempool := w.node.Ledger.Mempool()
	if err := w.scan(); err != nil {
		return nil, err
	}
	coins := maps.Clone(w.coins)
	for _, desc := range mempool {
		origin, err := w.node.Ledger.Find(w.scanned, *desc.Tx.Hash())
		if err != nil {
			return nil, err
		}
		if origin == nil {
			w.apply(coins, desc.Tx, 0)
		}
	}
	var list []Unspent
	for _, coin := range coins {
		if coin.height > 0 {
			coin.Confirmations = w.scanned.Height - coin.height + 1
		}
		// Bitcoin Core's wallet, too, waits one block longer than consensus.
		if !coin.coinbase || coin.Confirmations > int32(w.params.CoinbaseMaturity) {
			list = append(list, coin)
		}
	}
	slices.SortFunc(list, func(a, b Unspent) int {
		if order := cmp.Or(cmp.Compare(b.Value, a.Value), cmp.Compare(b.Confirmations, a.Confirmations)); order != 0 {
			return order
		}
		return cmp.Compare(a.Point.String(), b.Point.String())
	})
	return list, nil
}

// scan reads the chain up to the tip, from the start if the tip has changed branch.
func (w *Wallet) scan() error {
	tip := w.node.Index.Tip()
	if w.scanned == nil || !tip.Contains(w.scanned) {
		w.scanned, w.coins = tip.Ancestor(0), make(map[wire.OutPoint]Unspent)
	}
	for _, e := range tip.Path(w.scanned.Height+1, math.MaxInt32) {
		block, err := w.node.Ledger.Block(e)
		if err != nil {
			return err
		}
		for _, tx := range block.Transactions {
			w.apply(w.coins, btcutil.NewTx(tx), e.Height)
		}
		w.scanned = e
	}
	return nil
}

func (w *Wallet) apply(coins map[wire.OutPoint]Unspent, tx *btcutil.Tx, height int32) {
	ours := true
	for _, in := range tx.MsgTx().TxIn {
		ours = ours && coins[in.PreviousOutPoint].Safe
		delete(coins, in.PreviousOutPoint)
	}
	for i, out := range tx.MsgTx().TxOut {
		if key := w.keys[string(out.PkScript)]; key != nil {
			point := wire.OutPoint{Hash: *tx.Hash(), Index: uint32(i)}
			coins[point] = Unspent{
				Coin: Coin{point, out.Value, key}, Safe: ours || height > 0,
				height: height, coinbase: blockchain.IsCoinBase(tx),
			}
		}
	}
}
