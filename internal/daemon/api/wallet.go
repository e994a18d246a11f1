package api

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/daemon/wallet"
)

func (a *API) addWallet(m *rpc.Methods) {
	rpc.Add(m, "getnewaddress", `A new address: "bech32" (segwit, the default) or "bech32m" (taproot). Labels are not kept.`, a.getNewAddress)
	rpc.Add(m, "getbalance", "What the wallet can spend.", a.getBalance)
	rpc.Add(m, "listunspent", "The wallet's coins.", a.listUnspent)
	rpc.Add(m, "sendtoaddress", "Pay an amount of bitcoins, and return the txid. Comments are not kept.", a.sendToAddress)
}

func (a *API) getNewAddress(_ context.Context, p struct {
	Label string `json:"label,omitempty"`
	Type  string `json:"address_type,omitempty"`
},
) (string, error) {
	kind, known := map[string]wallet.Kind{"": wallet.Segwit, "bech32": wallet.Segwit, "bech32m": wallet.Taproot}[p.Type]
	if !known {
		return "", rpc.Fail(rpc.CodeNotFound, "Unknown address type '"+p.Type+"'; use bech32 or bech32m")
	}
	key, err := a.Wallet.NewKey(kind)
	if err != nil {
		return "", err
	}
	return key.Address.EncodeAddress(), nil
}

func (a *API) getBalance(_ context.Context, p struct {
	Dummy     string `json:"dummy,omitempty"`
	MinConf   int32  `json:"minconf,omitempty"`
	WatchOnly bool   `json:"include_watchonly,omitempty"` // the wallet watches nothing
},
) (amount, error) {
	coins, err := a.Wallet.Unspent()
	var balance amount
	for _, coin := range coins {
		if coin.Safe && coin.Confirmations >= p.MinConf {
			balance += amount(coin.Value)
		}
	}
	return balance, err
}

type unspent struct {
	Txid          string   `json:"txid"`
	Vout          uint32   `json:"vout"`
	Address       string   `json:"address"`
	Script        hexBytes `json:"scriptPubKey"`
	Amount        amount   `json:"amount"`
	Confirmations int32    `json:"confirmations"`
	Spendable     bool     `json:"spendable"`
	Safe          bool     `json:"safe"`
}

func (a *API) listUnspent(_ context.Context, p struct {
	MinConf   *int32   `json:"minconf,omitempty"`
	MaxConf   *int32   `json:"maxconf,omitempty"`
	Addresses []string `json:"addresses,omitempty"`
},
) ([]unspent, error) {
	coins, err := a.Wallet.Unspent()
	list := []unspent{}
	for _, c := range coins {
		address := c.Key.Address.EncodeAddress()
		if c.Confirmations >= orDefault(p.MinConf, 1) && c.Confirmations <= orDefault(p.MaxConf, math.MaxInt32) &&
			(len(p.Addresses) == 0 || slices.Contains(p.Addresses, address)) {
			list = append(list, unspent{c.Point.Hash.String(), c.Point.Index, address, c.Key.Script, amount(c.Value), c.Confirmations, true, c.Safe})
		}
	}
	return list, err
}

func (a *API) sendToAddress(_ context.Context, p struct {
	Address     string `json:"address"`
	Amount      amount `json:"amount"`
	Comment     string `json:"comment,omitempty"`
	CommentTo   string `json:"comment_to,omitempty"`
	SubtractFee bool   `json:"subtractfeefromamount,omitempty"`
},
) (string, error) {
	if p.SubtractFee {
		return "", rpc.Fail(rpc.CodeInvalidParameter, "subtractfeefromamount is not supported")
	}
	payTo, err := a.script(p.Address)
	if err != nil {
		return "", err
	}
	tx, err := a.Wallet.Send(wire.NewTxOut(int64(p.Amount), payTo))
	if err != nil {
		return "", walletError(err)
	}
	return tx.TxID(), nil
}

func walletError(err error) error {
	if errors.Is(err, wallet.ErrInsufficientFunds) || errors.Is(err, wallet.ErrDust) {
		return rpc.Wrap(rpc.CodeInsufficientFunds, err)
	}
	return err
}
