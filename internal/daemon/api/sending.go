package api

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/light"
	"github.com/spar-node/spar/p2p"
)

func (a *API) addSending(m *rpc.Methods) {
	rpc.Add(m, "sendrawtransaction", "Broadcast a transaction. A light node hands it to its full peers.", a.sendRawTransaction)
}

// A feeLimit is the most that 1,000 virtual bytes may cost, or 0 for no limit. Older
// clients send a boolean: whether to allow high fees.
type feeLimit amount

const defaultFeeLimit feeLimit = 10_000_000

func (l *feeLimit) UnmarshalJSON(data []byte) error {
	if limit, isBool := map[string]feeLimit{"true": 0, "false": defaultFeeLimit}[string(data)]; isBool {
		*l = limit
		return nil
	}
	return (*amount)(l).UnmarshalJSON(data)
}

// exceeded rounds the limit up to a whole satoshi. In this order no product overflows.
func (l feeLimit) exceeded(fee, size int64) bool {
	return l > 0 && fee > 0 && (fee-1)*1000/size >= int64(l)
}

func (a *API) sendRawTransaction(ctx context.Context, p struct {
	Raw     txBytes   `json:"hexstring"`
	MaxRate *feeLimit `json:"maxfeerate,omitempty"`
	MaxBurn *amount   `json:"maxburnamount,omitempty"`
},
) (string, error) {
	tx, err := parseTx(p.Raw)
	if err != nil {
		return "", err
	}
	if p.MaxBurn != nil && slices.ContainsFunc(tx.TxOut, func(out *wire.TxOut) bool {
		return out.Value > int64(*p.MaxBurn) && txscript.IsUnspendable(out.PkScript)
	}) {
		return "", rpc.Fail(rpc.CodeVerify, "Unspendable output exceeds maximum configured by user (maxburnamount)")
	}
	return tx.TxID(), a.broadcast(ctx, tx, orDefault(p.MaxRate, defaultFeeLimit))
}

// broadcast sends a transaction from either role, and fails as Bitcoin Core does. No peer sees
// it before its fee is known to be within the limit.
func (a *API) broadcast(ctx context.Context, tx *wire.MsgTx, limit feeLimit) error {
	if err := blockchain.CheckTransactionSanity(btcutil.NewTx(tx)); err != nil {
		return refusalError(mempool.RuleError{Err: err})
	}
	if a.Light != nil {
		return a.broadcastByPeers(ctx, tx, limit)
	}
	l := a.Full.Ledger
	var err error
	if fee, known := l.Fee(tx); limit > 0 && (!known || limit.exceeded(fee, virtualSize(tx))) {
		// A reason to refuse it comes before the fee, and a missing parent may have just come.
		if fee, _, err = l.TestTx(tx); err == nil && limit.exceeded(fee, virtualSize(tx)) {
			return feeExceeded(fee)
		}
	}
	if err == nil {
		err = a.Full.SendTx(tx)
	}
	if txReason(err) == "" {
		return err
	} else if l.MempoolTx(tx.TxHash()) != nil {
		return nil
	}
	if origin, _ := l.Find(a.Index.Tip(), tx.TxHash()); origin != nil { // if that fails, the refusal stands
		return errConfirmed
	}
	return refusalError(err)
}

func (a *API) broadcastByPeers(ctx context.Context, tx *wire.MsgTx, limit feeLimit) error {
	if size := tx.SerializeSize(); size > p2p.Submit.MaxRequest {
		return rpc.Fail(rpc.CodeRejected, fmt.Sprintf("tx-size, it has %d bytes, and a peer takes at most %d", size, p2p.Submit.MaxRequest))
	}
	if limit > 0 && !blockchain.IsCoinBaseTx(tx) {
		switch fee, err := a.Light.Fee(ctx, tx); {
		case errors.Is(err, light.ErrUnknownInput):
			return errMissingInputs
		case err != nil:
			return fmt.Errorf("not sent, since its fee cannot be held to maxfeerate (give 0 to send it unchecked): %w", err)
		case limit.exceeded(fee, virtualSize(tx)):
			return feeExceeded(fee)
		}
	}
	return refusalError(a.Light.SendTx(ctx, tx))
}

func feeExceeded(fee int64) error {
	return rpc.Fail(rpc.CodeVerify, fmt.Sprintf("Fee exceeds maximum configured by user (e.g. -maxtxfee, maxfeerate): it is %v", btcutil.Amount(fee)))
}

func virtualSize(tx *wire.MsgTx) int64 { return mempool.GetTxVirtualSize(btcutil.NewTx(tx)) }

type acceptance struct {
	Txid         chainhash.Hash `json:"txid"`
	Wtxid        chainhash.Hash `json:"wtxid"`
	PackageError string         `json:"package-error,omitempty"`
	Allowed      bool           `json:"allowed"`
	VSize        int64          `json:"vsize,omitempty"`
	Fees         *acceptedFees  `json:"fees,omitempty"`
	Reason       string         `json:"reject-reason,omitempty"`
	Details      string         `json:"reject-details,omitempty"`
}

type acceptedFees struct {
	Base     amount           `json:"base"`
	Rate     amount           `json:"effective-feerate"`
	Includes []chainhash.Hash `json:"effective-includes"`
}

func (a *API) testMempoolAccept(_ context.Context, p struct {
	Raw     []txBytes `json:"rawtxs"`
	MaxRate *feeLimit `json:"maxfeerate,omitempty"`
},
) (results []acceptance, err error) {
	txs, results := make([]*wire.MsgTx, len(p.Raw)), []acceptance{}
	for i, raw := range p.Raw {
		if txs[i], err = parseTx(raw); err != nil {
			return nil, err
		}
	}
	fault, allowed := packageFault(txs), map[chainhash.Hash]*wire.MsgTx{}
	for _, tx := range txs {
		result := acceptance{Txid: tx.TxHash(), Wtxid: tx.WitnessHash(), PackageError: fault}
		if fault == "" {
			if err := a.judge(&result, tx, allowed, orDefault(p.MaxRate, defaultFeeLimit)); err != nil {
				return nil, err
			}
		}
		results = append(results, result)
	}
	return results, nil
}

// judge fills in the verdict on a transaction, and adds it to those that are allowed if it is.
func (a *API) judge(result *acceptance, tx *wire.MsgTx, allowed map[chainhash.Hash]*wire.MsgTx, limit feeLimit) error {
	var fee, size int64
	err := blockchain.CheckTransactionSanity(btcutil.NewTx(tx))
	if err != nil {
		err = mempool.RuleError{Err: err}
	} else {
		fee, size, err = a.Full.Ledger.TestChild(tx, allowed)
	}
	switch result.Reason = txReason(err); {
	case result.Reason == reasonMissing:
	case result.Reason != "":
		if held := a.Full.Ledger.MempoolTx(result.Txid); held != nil && held.MsgTx().WitnessHash() != result.Wtxid {
			result.Reason = "txn-same-nonwitness-data-in-mempool"
		}
		result.Details = err.Error()
	case err != nil:
		return err
	case limit.exceeded(fee, size):
		result.Reason = "max-fee-exceeded"
	default:
		result.Allowed, result.VSize, allowed[result.Txid] = true, size, tx
		result.Fees = &acceptedFees{amount(fee), amount(fee * 1000 / size), []chainhash.Hash{result.Wtxid}}
	}
	return nil
}

// packageFault says why some transactions cannot enter one after another, whatever the mempool holds.
func packageFault(txs []*wire.MsgTx) string {
	places, spenders := map[chainhash.Hash]int{}, map[wire.OutPoint]int{}
	for i, tx := range txs {
		places[tx.TxHash()] = i
	}
	if len(places) < len(txs) {
		return "package-contains-duplicates"
	}
	for i, tx := range txs {
		for _, in := range tx.TxIn {
			if places[in.PreviousOutPoint.Hash] > i {
				return "package-not-sorted"
			} else if other, spent := spenders[in.PreviousOutPoint]; spent && other != i {
				return "conflict-in-package"
			}
			spenders[in.PreviousOutPoint] = i
		}
	}
	return ""
}
