package api

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/daemon/wallet"
)

func (a *API) addWalletRaw(m *rpc.Methods) {
	addToWallet(a, m, "fundrawtransaction", "Add the wallet's coins and change to a transaction, without signing it.", a.fundRawTransaction)
	addToWallet(a, m, "signrawtransactionwithwallet", "Sign the inputs that the wallet has keys for.", a.signRawTransaction)
	addToWallet(a, m, "lockunspent", "Keep coins from being chosen, or let them be again.", lockUnspent)
	addToWallet(a, m, "listlockunspent", "The locked coins.", listLockUnspent)
}

// fundOptions has the older name of an option after the newer.
type fundOptions struct {
	walletFees
	RatePerKvB *amount `json:"feeRate"`

	AddInputs   *bool  `json:"add_inputs"`
	Unsafe      bool   `json:"include_unsafe"`
	MinConf     int32  `json:"minconf"`
	MaxConf     *int32 `json:"maxconf"`
	Replaceable *bool  `json:"replaceable"`
	ChangeType  string `json:"change_type"`

	Change      string `json:"change_address"`
	OldChange   string `json:"changeAddress"`
	ChangeAt    *int   `json:"change_position"`
	OldChangeAt *int   `json:"changePosition"`
	Lock        bool   `json:"lock_unspents"`
	OldLock     bool   `json:"lockUnspents"`
	Payers      []int  `json:"subtract_fee_from_outputs"`
	OldPayers   []int  `json:"subtractFeeFromOutputs"`

	// As in Bitcoin Core, the coins of an address that is only watched are never chosen.
	Watching    bool `json:"include_watching"`
	OldWatching bool `json:"includeWatching"`
}

func (a *API) fundRequest(ctx context.Context, tx *wire.MsgTx, o fundOptions) (req wallet.Request, err error) {
	req = wallet.Request{
		Tx: tx, SubtractFrom: slices.Concat(o.Payers, o.OldPayers), Final: !orDefault(o.Replaceable, true), ChangeAt: cmp.Or(o.ChangeAt, o.OldChangeAt),
		NoMore: !orDefault(o.AddInputs, true), Unsafe: o.Unsafe, MinConf: o.MinConf, MaxConf: o.MaxConf,
	}
	change, fault := cmp.Or(o.Change, o.OldChange), ""
	if at := orDefault(req.ChangeAt, -1); at == -1 {
		req.ChangeAt = nil
	} else if at < 0 || at > len(tx.TxOut) {
		fault = "changePosition out of bounds"
	}
	switch {
	case len(tx.TxOut) == 0:
		fault = "TX must have at least one output"
	case change != "" && o.ChangeType != "":
		fault = "Cannot specify both change address and address type options"
	case o.RatePerKvB != nil && o.Rate != nil:
		fault = "Cannot specify both fee_rate (sat/vB) and feeRate (BTC/kvB)"
	case o.RatePerKvB != nil && o.Target != nil:
		fault = "Cannot specify both conf_target and feeRate. Please provide either a confirmation target in blocks for automatic fee estimation, or an explicit fee rate."
	case o.MinConf < 0:
		fault = "Negative minconf"
	case orDefault(o.MaxConf, o.MinConf) < o.MinConf:
		fault = "maxconf can't be lower than minconf"
	}
	if fault != "" {
		return req, rpc.Fail(rpc.CodeInvalidParameter, fault)
	}
	if change != "" {
		if req.ChangeScript, err = a.script(change); err != nil {
			return req, rpc.Fail(rpc.CodeNotFound, "Change address must be a valid bitcoin address")
		}
	}
	if req.ChangeKind, err = addressKind(o.ChangeType); err != nil {
		return req, rpc.Fail(rpc.CodeNotFound, "Unknown change type '"+o.ChangeType+"'; use bech32 or bech32m")
	}
	if req.FeeRate, err = a.walletFeeRate(ctx, o.walletFees); err != nil {
		return req, err
	} else if o.RatePerKvB != nil {
		req.FeeRate = new(int64(*o.RatePerKvB))
	}
	return req, checkPayers(req.SubtractFrom, len(tx.TxOut))
}

type walletFunding struct {
	Hex      hexBytes `json:"hex"`
	Fee      amount   `json:"fee"`
	ChangeAt int      `json:"changepos"`
}

func (a *API) fundRawTransaction(ctx context.Context, w *wallet.Wallet, p struct {
	Raw     txBytes     `json:"hexstring"`
	Options fundOptions `json:"options,omitempty"`
	Witness *bool       `json:"iswitness,omitempty"`
},
) (*walletFunding, error) {
	tx, err := parseDraft(p.Raw, p.Witness)
	if err != nil {
		return nil, err
	}
	req, err := a.fundRequest(ctx, tx, p.Options)
	if err != nil {
		return nil, err
	}
	f, err := w.FundRaw(ctx, req, p.Options.Lock || p.Options.OldLock)
	if err != nil {
		return nil, err
	}
	return &walletFunding{btcwire.AppendTx(nil, f.Tx), amount(f.Fee), f.ChangeAt}, nil
}

// A walletPrevout describes an output that is not in the chain, as listunspent does.
type walletPrevout struct {
	Txid   *hash    `json:"txid"`
	Vout   *uint32  `json:"vout"`
	Script hexBytes `json:"scriptPubKey"`
	Amount *amount  `json:"amount"`
}

// UnmarshalJSON lets other fields by, since scripts pass on what listunspent gave them.
func (p *walletPrevout) UnmarshalJSON(data []byte) error {
	type plain walletPrevout
	if err := json.Unmarshal(data, (*plain)(p)); err != nil {
		return err
	}
	for name, missing := range map[string]bool{"txid": p.Txid == nil, "vout": p.Vout == nil, "scriptPubKey": p.Script == nil} {
		if missing {
			return rpc.Fail(rpc.CodeType, "Missing "+name)
		}
	}
	if p.Amount == nil && txscript.IsWitnessProgram(p.Script) {
		return rpc.Fail(rpc.CodeType, "Missing amount")
	}
	return nil
}

type walletSignError struct {
	Txid      chainhash.Hash `json:"txid"`
	Vout      uint32         `json:"vout"`
	Witness   []hexBytes     `json:"witness"`
	ScriptSig hexBytes       `json:"scriptSig"`
	Sequence  uint32         `json:"sequence"`
	Error     string         `json:"error"`
}

type walletSigned struct {
	Hex      hexBytes          `json:"hex"`
	Complete bool              `json:"complete"`
	Errors   []walletSignError `json:"errors,omitempty"`
}

func sigHashType(name string) (txscript.SigHashType, error) {
	base, anyone := strings.CutSuffix(name, "|ANYONECANPAY")
	hashType, known := map[string]txscript.SigHashType{"ALL": txscript.SigHashAll, "NONE": txscript.SigHashNone, "SINGLE": txscript.SigHashSingle}[base]
	if !known && name != "" && name != "DEFAULT" {
		return 0, rpc.Fail(rpc.CodeInvalidParameter, "'"+name+"' is not a valid sighash parameter.")
	} else if anyone {
		hashType |= txscript.SigHashAnyOneCanPay
	}
	return hashType, nil
}

func (a *API) signRawTransaction(ctx context.Context, w *wallet.Wallet, p struct {
	Raw      txBytes         `json:"hexstring"`
	Prevouts []walletPrevout `json:"prevtxs,omitempty"`
	HashType string          `json:"sighashtype,omitempty"`
},
) (*walletSigned, error) {
	tx, err := btcwire.ParseTx(p.Raw)
	if err != nil {
		return nil, rpc.Fail(rpc.CodeDeserialization, "TX decode failed. Make sure the tx has at least one input.")
	}
	hashType, err := sigHashType(p.HashType)
	if err != nil {
		return nil, err
	}
	prevouts, err := a.knownPrevouts(tx)
	if err != nil {
		return nil, err
	}
	for _, given := range p.Prevouts {
		if point := (wire.OutPoint{Hash: chainhash.Hash(*given.Txid), Index: *given.Vout}); prevouts[point] == nil {
			prevouts[point] = wire.NewTxOut(int64(orDefault(given.Amount, 0)), given.Script)
		}
	}
	failures, err := w.SignRaw(ctx, tx, prevouts, hashType)
	signed := &walletSigned{Hex: btcwire.AppendTx(nil, tx), Complete: len(failures) == 0}
	for _, i := range slices.Sorted(maps.Keys(failures)) {
		in, witness := tx.TxIn[i], []hexBytes{}
		for _, item := range in.Witness {
			witness = append(witness, item)
		}
		signed.Errors = append(signed.Errors, walletSignError{in.PreviousOutPoint.Hash, in.PreviousOutPoint.Index, witness, in.SignatureScript, in.Sequence, failures[i].Error()})
	}
	return signed, err
}

// knownPrevouts finds what a transaction spends in the mempool and the chain of a full node.
func (a *API) knownPrevouts(tx *wire.MsgTx) (map[wire.OutPoint]*wire.TxOut, error) {
	prevouts := map[wire.OutPoint]*wire.TxOut{}
	if a.Full == nil {
		return prevouts, nil
	}
	for _, in := range tx.TxIn {
		point := in.PreviousOutPoint
		if parent := a.Full.Ledger.MempoolTx(point.Hash); parent != nil && uint64(point.Index) < uint64(len(parent.MsgTx().TxOut)) {
			prevouts[point] = parent.MsgTx().TxOut[point.Index]
		} else if coin, err := a.Full.Ledger.Output(a.Index.Tip(), point); err != nil {
			return nil, err
		} else if coin != nil {
			prevouts[point] = &coin.Output
		}
	}
	return prevouts, nil
}

func lockUnspent(ctx context.Context, w *wallet.Wallet, p struct {
	Unlock bool       `json:"unlock"`
	Coins  []outPoint `json:"transactions,omitempty"`
},
) (bool, error) {
	if p.Unlock && p.Coins == nil {
		w.UnlockAll()
	}
	var points []wire.OutPoint
	for _, coin := range p.Coins {
		points = append(points, wire.OutPoint(coin))
	}
	return true, w.Lock(ctx, points, !p.Unlock)
}

type walletPoint struct {
	Txid chainhash.Hash `json:"txid"`
	Vout uint32         `json:"vout"`
}

func listLockUnspent(ctx context.Context, w *wallet.Wallet, _ rpc.None) ([]walletPoint, error) {
	list := []walletPoint{}
	points, err := w.Locked(ctx)
	for _, point := range points {
		list = append(list, walletPoint{point.Hash, point.Index})
	}
	return list, err
}
