package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/daemon/wallet"
)

func (a *API) addWalletPayments(m *rpc.Methods) {
	addToWallet(a, m, "sendtoaddress", "Pay an amount of bitcoins, and return the txid.", a.sendToAddress)
	addToWallet(a, m, "sendmany", `Pay {"address": amount} in one transaction.`, a.sendMany)
	addToWallet(a, m, "bumpfee", "Replace an unconfirmed payment with one that pays a higher fee.", a.bumpFee)
	addToWallet(a, m, "abandontransaction", "Stop offering a transaction that the network lacks, and free its coins.", abandonTransaction)
	addToWallet(a, m, "settxfee", "Set the fee rate, in bitcoins for 1,000 virtual bytes, of payments that name none.", setTxFee)
}

// walletFees is the ways to choose a fee rate.
type walletFees struct {
	Target *int    `json:"conf_target"`
	Mode   string  `json:"estimate_mode"`
	Rate   *amount `json:"fee_rate"` // in satoshis for a virtual byte, read as if they were bitcoins
}

// rateUnit turns walletFees.Rate into satoshis for 1,000 virtual bytes.
const rateUnit = btcutil.SatoshiPerBitcoin / 1000

// walletFeeRate returns satoshis for 1,000 virtual bytes, or nil for the wallet's own rate.
func (a *API) walletFeeRate(ctx context.Context, f walletFees) (*int64, error) {
	conservative, err := isConservative(f.Mode)
	switch {
	case err != nil:
		return nil, err
	case f.Rate != nil && f.Target != nil:
		return nil, rpc.Fail(rpc.CodeInvalidParameter, "Cannot specify both conf_target and fee_rate. Please provide either a confirmation target in blocks for automatic fee estimation, or an explicit fee rate.")
	case f.Rate != nil && f.Mode != "" && !strings.EqualFold(f.Mode, "unset"):
		return nil, rpc.Fail(rpc.CodeInvalidParameter, "Cannot specify both estimate_mode and fee_rate")
	case f.Rate != nil && *f.Rate%rateUnit != 0:
		return nil, rpc.Fail(rpc.CodeType, "Invalid amount: fee_rate is in sat/vB, with at most 3 decimals")
	case f.Rate != nil:
		return new(int64(*f.Rate / rateUnit)), nil
	case f.Target == nil:
		return nil, nil
	case *f.Target < 1 || *f.Target > maxConfTarget:
		return nil, errConfTarget
	}
	rate, known, err := a.EstimateFee(ctx, *f.Target, conservative)
	if err != nil || !known {
		return nil, err
	}
	return &rate, nil
}

// A walletPayment is what sendtoaddress and sendmany have in common.
type walletPayment struct {
	outputs      []*wire.TxOut
	subtractFrom []int
	replaceable  *bool
	fees         walletFees
	note         wallet.Note
	verbose      bool
}

func (a *API) pay(ctx context.Context, w *wallet.Wallet, p walletPayment) (json.RawMessage, error) {
	rate, err := a.walletFeeRate(ctx, p.fees)
	if err != nil {
		return nil, err
	}
	f, err := w.Pay(ctx, wallet.Request{
		Tx: &wire.MsgTx{Version: 2, TxOut: p.outputs}, FeeRate: rate, SubtractFrom: p.subtractFrom, Final: !orDefault(p.replaceable, true),
	}, p.note)
	switch {
	case errors.Is(err, wallet.ErrFunding):
		return nil, rpc.Wrap(rpc.CodeInsufficientFunds, err)
	case err != nil:
		return nil, err
	case !p.verbose:
		return json.Marshal(f.Tx.TxID())
	}
	reason := "Fallback fee"
	if p.fees.Rate != nil {
		reason = "PayTxFee set"
	} else if rate != nil {
		reason = "Target Threshold"
	}
	return json.Marshal(map[string]string{"txid": f.Tx.TxID(), "fee_reason": reason})
}

func (a *API) sendToAddress(ctx context.Context, w *wallet.Wallet, p struct {
	Address     string  `json:"address"`
	Amount      amount  `json:"amount"`
	Comment     string  `json:"comment,omitempty"`
	CommentTo   string  `json:"comment_to,omitempty"`
	SubtractFee bool    `json:"subtractfeefromamount,omitempty"`
	Replaceable *bool   `json:"replaceable,omitempty"`
	Target      *int    `json:"conf_target,omitempty"`
	Mode        string  `json:"estimate_mode,omitempty"`
	AvoidReuse  bool    `json:"avoid_reuse,omitempty"`
	Rate        *amount `json:"fee_rate,omitempty"`
	Verbose     bool    `json:"verbose,omitempty"`
},
) (json.RawMessage, error) {
	script, err := a.script(p.Address)
	if err != nil {
		return nil, err
	} else if p.AvoidReuse {
		return nil, errAvoidReuse
	}
	payment := walletPayment{
		outputs: []*wire.TxOut{wire.NewTxOut(int64(p.Amount), script)}, replaceable: p.Replaceable,
		fees: walletFees{p.Target, p.Mode, p.Rate}, note: wallet.Note{Comment: p.Comment, To: p.CommentTo}, verbose: p.Verbose,
	}
	if p.SubtractFee {
		payment.subtractFrom = []int{0}
	}
	return a.pay(ctx, w, payment)
}

func (a *API) sendMany(ctx context.Context, w *wallet.Wallet, p struct {
	Dummy        string          `json:"dummy,omitempty"`
	Amounts      json.RawMessage `json:"amounts"`
	MinConf      int32           `json:"minconf,omitempty"` // which Bitcoin Core ignores too
	Comment      string          `json:"comment,omitempty"`
	SubtractFrom []string        `json:"subtractfeefrom,omitempty"`
	Replaceable  *bool           `json:"replaceable,omitempty"`
	Target       *int            `json:"conf_target,omitempty"`
	Mode         string          `json:"estimate_mode,omitempty"`
	Rate         *amount         `json:"fee_rate,omitempty"`
	Verbose      bool            `json:"verbose,omitempty"`
},
) (json.RawMessage, error) {
	members, isObject := rpc.Members(p.Amounts)
	switch {
	case p.Dummy != "":
		return nil, rpc.Fail(rpc.CodeInvalidParameter, `Dummy value must be set to ""`)
	case !isObject:
		return nil, rpc.Fail(rpc.CodeType, `amounts is not of expected type object: give {"address": amount}`)
	case len(members) == 0:
		return nil, rpc.Fail(rpc.CodeInsufficientFunds, "Transaction must have at least one recipient")
	}
	payment := walletPayment{replaceable: p.Replaceable, fees: walletFees{p.Target, p.Mode, p.Rate}, note: wallet.Note{Comment: p.Comment}, verbose: p.Verbose}
	positions := map[string]int{}
	for i, member := range members {
		script, err := a.script(member.Key)
		if err != nil {
			return nil, err
		} else if _, twice := positions[string(script)]; twice {
			return nil, rpc.Fail(rpc.CodeInvalidParameter, "Invalid parameter, duplicated address: "+member.Key)
		}
		var value amount
		if err := rpc.Decode(member.Key, member.Value, &value); err != nil {
			return nil, err
		}
		positions[string(script)], payment.outputs = i, append(payment.outputs, wire.NewTxOut(int64(value), script))
	}
	for _, address := range p.SubtractFrom {
		script, _ := a.script(address) // then it is not among the amounts
		position, paid := positions[string(script)]
		if !paid {
			return nil, rpc.Fail(rpc.CodeInvalidParameter, "Invalid parameter 'subtract fee from output', destination "+address+" not found in tx outputs")
		}
		payment.subtractFrom = append(payment.subtractFrom, position)
	}
	if err := checkPayers(payment.subtractFrom, len(members)); err != nil {
		return nil, err
	}
	return a.pay(ctx, w, payment)
}

// checkPayers checks the positions of the outputs that share a fee.
func checkPayers(positions []int, outputs int) error {
	seen := map[int]bool{}
	for _, position := range positions {
		fault := ""
		switch {
		case seen[position]:
			fault = "duplicated position"
		case position < 0:
			fault = "negative position"
		case position >= outputs:
			fault = "position too large"
		}
		if seen[position] = true; fault != "" {
			return rpc.Fail(rpc.CodeInvalidParameter, fmt.Sprintf("Invalid parameter 'subtract fee from output', %s: %d", fault, position))
		}
	}
	return nil
}

type walletBump struct {
	Txid   string   `json:"txid"`
	OldFee amount   `json:"origfee"`
	Fee    amount   `json:"fee"`
	Errors []string `json:"errors"`
}

func (a *API) bumpFee(ctx context.Context, w *wallet.Wallet, p struct {
	Txid    hash `json:"txid"`
	Options struct {
		walletFees
		OldTarget   *int  `json:"confTarget"`
		Replaceable *bool `json:"replaceable"`
		Change      *int  `json:"original_change_index"`
	} `json:"options,omitempty"`
},
) (*walletBump, error) {
	if p.Options.Target != nil && p.Options.OldTarget != nil {
		return nil, rpc.Fail(rpc.CodeInvalidParameter, "confTarget and conf_target options should not both be set")
	}
	p.Options.Target = cmp.Or(p.Options.Target, p.Options.OldTarget)
	rate, err := a.walletFeeRate(ctx, p.Options.walletFees)
	if err != nil {
		return nil, err
	}
	bump := wallet.Bump{FeeRate: rate, Estimated: p.Options.Rate == nil, Final: !orDefault(p.Options.Replaceable, true), Change: p.Options.Change}
	f, oldFee, err := w.BumpFee(ctx, chainhash.Hash(p.Txid), bump)
	if errors.Is(err, wallet.ErrFunding) {
		return nil, fmt.Errorf("%s %w", "Unable to create transaction.", err)
	} else if err != nil {
		return nil, err
	}
	return &walletBump{f.Tx.TxID(), amount(oldFee), amount(f.Fee), []string{}}, nil
}

func abandonTransaction(ctx context.Context, w *wallet.Wallet, p struct {
	Txid hash `json:"txid"`
},
) (*rpc.Null, error) {
	return nil, w.Abandon(ctx, chainhash.Hash(p.Txid))
}

func setTxFee(_ context.Context, w *wallet.Wallet, p struct {
	Rate amount `json:"amount"`
},
) (bool, error) {
	if p.Rate != 0 && int64(p.Rate) < wallet.MinFeeRate {
		return false, rpc.Fail(rpc.CodeInvalidParameter, "txfee cannot be less than min relay tx fee (0.00001000 BTC/kvB)")
	} else if p.Rate > wallet.MaxFee {
		return false, rpc.Fail(rpc.CodeInvalidParameter, "txfee cannot be more than wallet max tx fee (0.10000000 BTC/kvB)")
	}
	w.SetFeeRate(int64(p.Rate))
	return true, nil
}
