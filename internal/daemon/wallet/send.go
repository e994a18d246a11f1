package wallet

import (
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/wire/v2"
)

// The fee, in satoshis per virtual byte, and upper bounds on virtual sizes.
const (
	feeRate   = 2
	txSize    = 13
	inputSize = 69
)

var (
	// ErrInsufficientFunds reports a payment above the balance.
	ErrInsufficientFunds = errors.New("insufficient funds")

	// ErrDust reports a payment that no mempool would take.
	ErrDust = errors.New("the amount is too small to send")
)

// Send pays out and broadcasts the transaction.
func (w *Wallet) Send(out *wire.TxOut) (*wire.MsgTx, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	tx, err := w.fund(out)
	if err != nil {
		return nil, err
	}
	return tx, w.node.SendTx(tx)
}

// Fund returns a signed transaction whose first output is out, without sending it.
func (w *Wallet) Fund(out *wire.TxOut) (*wire.MsgTx, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.fund(out)
}

func (w *Wallet) fund(out *wire.TxOut) (*wire.MsgTx, error) {
	if mempool.IsDust(out, mempool.DefaultMinRelayTxFee) {
		return nil, ErrDust
	}
	unspent, err := w.unspent()
	if err != nil {
		return nil, err
	}
	change := wire.NewTxOut(0, w.own.Script)
	need := out.Value + feeRate*int64(txSize+out.SerializeSize()+change.SerializeSize())
	var coins []Coin
	var have int64
	for _, coin := range unspent {
		if coin.Safe && have < need {
			coins, have, need = append(coins, coin.Coin), have+coin.Value, need+feeRate*inputSize
		}
	}
	if have < need {
		return nil, fmt.Errorf("%w: %v with the fee is needed, and %v is spendable", ErrInsufficientFunds, btcutil.Amount(need), btcutil.Amount(have))
	}
	if change.Value = have - need; mempool.IsDust(change, mempool.DefaultMinRelayTxFee) {
		return Spend(coins, out)
	}
	return Spend(coins, out, change)
}
