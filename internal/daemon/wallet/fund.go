package wallet

import (
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// Fee rates, in satoshis for 1,000 virtual bytes.
const (
	MinFeeRate     = int64(mempool.DefaultMinRelayTxFee)
	defaultFeeRate = 2000
)

// MaxFee is Bitcoin Core's guard against a slip, in satoshis.
const MaxFee = btcutil.SatoshiPerBitcoin / 10

const (
	maxWeight   = 400_000 // that nodes relay
	inputWeight = 41 * blockchain.WitnessScaleFactor
)

// witnessWeight is the most that the witness for each Kind takes.
var witnessWeight = [...]int64{Segwit: 108, Taproot: 66}

// A Request is a transaction to fund.
type Request struct {
	// Tx has the outputs, and any coins of the wallet that must be spent.
	Tx *wire.MsgTx

	FeeRate      *int64 // for 1,000 virtual bytes; nil for the wallet's
	SubtractFrom []int  // outputs that share the fee
	Final        bool   // added inputs do not signal replacement

	ChangeScript []byte // nil for a new key of ChangeKind
	ChangeKind   Kind
	ChangeAt     *int // nil for last

	// Which coins may be added.
	NoMore, Unsafe bool
	MinConf        int32
	MaxConf        *int32

	replacedFee int64 // which a replacement must pay on top of its own relay
}

// Funded is a transaction whose inputs cover its outputs and its fee.
type Funded struct {
	Tx       *wire.MsgTx
	Fee      int64
	ChangeAt int // or -1

	coins     []Coin
	newChange *branch // whose next key it has used
}

func feeAt(rate, size int64) int64 { return (rate*size + 999) / 1000 }

func virtualSize(weight int64) int64 {
	return (weight + blockchain.WitnessScaleFactor - 1) / blockchain.WitnessScaleFactor
}

func dust(out *wire.TxOut) bool {
	return out.Value < 0 || mempool.IsDust(out, mempool.DefaultMinRelayTxFee)
}

// A draft is a request with the coins chosen so far.
type draft struct {
	Request
	rate       int64
	coins      []Coin
	have, paid int64
	weight     int64 // once signed, without change
}

func (d *draft) add(coin Coin) {
	grown := wire.VarIntSerializeSize(uint64(len(d.coins)+1)) - wire.VarIntSerializeSize(uint64(len(d.coins)))
	d.weight += inputWeight + witnessWeight[coin.Key.Kind] + int64(grown*blockchain.WitnessScaleFactor)
	d.coins, d.have = append(d.coins, coin), d.have+coin.Value
}

func (d *draft) fee(weight int64) int64 {
	size := virtualSize(weight)
	if d.replacedFee > 0 {
		return max(feeAt(d.rate, size), d.replacedFee+feeAt(MinFeeRate, size))
	}
	return feeAt(d.rate, size)
}

// need is what the inputs must bring for a transaction of some weight.
func (d *draft) need(weight int64) int64 {
	if len(d.SubtractFrom) > 0 {
		return d.paid
	}
	return d.paid + d.fee(weight)
}

func (d *draft) covered() bool { return len(d.coins) > 0 && d.have >= d.need(d.weight) }

// completed returns the draft with as many of some coins as it needs, or with all of them.
func (d draft) completed(coins []Unspent, confirmedOnly bool) *draft {
	d.coins = slices.Clone(d.coins)
	for _, coin := range coins {
		if d.covered() {
			break
		}
		cost := feeAt(d.rate, virtualSize(inputWeight+witnessWeight[coin.Key.Kind]))
		if (coin.Confirmations > 0 || !confirmedOnly) && (coin.Value > cost || len(d.SubtractFrom) > 0) {
			d.add(coin.Coin)
		}
	}
	return &d
}

func (w *Wallet) newDraft(req Request) (*draft, error) {
	d := &draft{Request: req, rate: cmp.Or(w.feeRate, defaultFeeRate)}
	if req.FeeRate != nil {
		d.rate = *req.FeeRate
	}
	switch {
	case w.Keyless():
		return nil, errNoKeys
	case d.rate < MinFeeRate:
		return nil, fail(ErrFunding, "Fee rate (%.3f sat/vB) is lower than the minimum fee rate setting (1.000 sat/vB)", float64(d.rate)/1000)
	case d.rate > 1000*MaxFee:
		return nil, errFeeTooHigh
	}
	for _, out := range req.Tx.TxOut {
		if d.paid += out.Value; out.Value < 0 || out.Value > btcutil.MaxSatoshi || d.paid > btcutil.MaxSatoshi {
			return nil, fail(ErrFunding, "Transaction amounts must not be negative, nor above 21,000,000 together")
		} else if dust(out) && !txscript.IsUnspendable(out.PkScript) {
			return nil, fail(ErrFunding, "Transaction amount too small")
		}
	}
	const segwitMarker = 2
	d.weight = int64((&wire.MsgTx{TxOut: req.Tx.TxOut}).SerializeSize()*blockchain.WitnessScaleFactor + segwitMarker)
	given := map[wire.OutPoint]bool{}
	for _, in := range req.Tx.TxIn {
		coin, ours := w.coin(in.PreviousOutPoint)
		if !ours {
			return nil, fail(ErrFunding, "Not found pre-selected input %v: the wallet funds only transactions whose inputs it can sign", in.PreviousOutPoint)
		} else if given[coin.Point] {
			return nil, fail(ErrParameter, "Invalid parameter, duplicated input %v", coin.Point)
		}
		given[coin.Point] = true
		d.add(coin)
	}
	return d, nil
}

var errFeeTooHigh = fail(ErrFunding, "Fee exceeds maximum configured by user (e.g. -maxtxfee, maxfeerate), which is %v", btcutil.Amount(MaxFee))

// candidates lists the coins that may be added to a draft, the largest first.
func (w *Wallet) candidates(d *draft) (list []Unspent) {
	if d.NoMore {
		return nil
	}
	given := map[wire.OutPoint]bool{}
	for _, coin := range d.coins {
		given[coin.Point] = true
	}
	for c := range w.unspent() {
		if c.Key != nil && c.ready && !c.immature && (c.Safe || d.Unsafe) && !w.locked[c.Point] && !given[c.Point] &&
			c.Confirmations >= d.MinConf && (d.MaxConf == nil || c.Confirmations <= *d.MaxConf) {
			list = append(list, c)
		}
	}
	slices.SortFunc(list, largestFirst)
	return list
}

// fund needs the lock. It does not count the key for change as issued.
func (w *Wallet) fund(req Request) (*Funded, error) {
	start, err := w.newDraft(req)
	if err != nil {
		return nil, err
	}
	// A payment from confirmed coins does not hang on another, and leaves that free to be replaced.
	coins := w.candidates(start)
	d := start.completed(coins, true)
	if !d.covered() || d.weight > maxWeight {
		d = start.completed(coins, false)
	}
	if !d.covered() && req.NoMore {
		return nil, fail(ErrFunding, "The preselected coins total amount does not cover the transaction target. Please allow other inputs to be automatically selected or include more coins manually")
	} else if !d.covered() {
		return nil, fail(ErrFunding, "Insufficient funds: %v with the fee is needed, and %v is spendable", btcutil.Amount(d.need(d.weight)), btcutil.Amount(d.have))
	}
	f := &Funded{Tx: req.Tx.Copy(), ChangeAt: -1, coins: d.coins}
	sequence := uint32(mempool.MaxRBFSequence)
	if req.Final {
		sequence++
	}
	for _, coin := range d.coins[len(req.Tx.TxIn):] {
		f.Tx.AddTxIn(&wire.TxIn{PreviousOutPoint: coin.Point, Sequence: sequence})
	}
	if req.ChangeScript == nil {
		b := changeBranch(req.ChangeKind)
		key, err := w.ring.key(b, w.ring.nextChange(b))
		if err != nil {
			return nil, err
		}
		if d.ChangeScript = key.Script; w.ring.nextChange(b) == w.ring.issued[b] {
			f.newChange = &b
		}
	}
	return f, d.settle(f)
}

// settle shares out what is left over between change and the fee.
func (d *draft) settle(f *Funded) error {
	change := wire.NewTxOut(0, d.ChangeScript)
	outputs := uint64(len(f.Tx.TxOut))
	grown := change.SerializeSize() + wire.VarIntSerializeSize(outputs+1) - wire.VarIntSerializeSize(outputs)
	weight := d.weight + int64(grown*blockchain.WitnessScaleFactor)
	if change.Value = d.have - d.need(weight); dust(change) {
		change.Value, weight, f.newChange = 0, d.weight, nil
	}
	f.Fee = d.have - d.paid - change.Value
	if payers := int64(len(d.SubtractFrom)); payers > 0 {
		owed := d.fee(weight) - f.Fee
		f.Fee += owed
		f.Tx.TxOut[slices.Min(d.SubtractFrom)].Value -= owed % payers
		for _, i := range d.SubtractFrom {
			out := f.Tx.TxOut[i]
			if out.Value -= owed / payers; out.Value < 0 {
				return fail(ErrFunding, "The transaction amount is too small to pay the fee")
			} else if dust(out) {
				return fail(ErrFunding, "The transaction amount is too small to send after the fee has been deducted")
			}
		}
	}
	if change.Value > 0 {
		if f.ChangeAt = len(f.Tx.TxOut); d.ChangeAt != nil {
			f.ChangeAt = *d.ChangeAt
		}
		f.Tx.TxOut = slices.Insert(f.Tx.TxOut, f.ChangeAt, change)
	}
	switch {
	case len(f.Tx.TxOut) == 0:
		return fail(ErrFunding, "Transaction must have at least one recipient")
	case weight > maxWeight:
		return fail(ErrFunding, "Transaction too large")
	case f.Fee > MaxFee:
		return errFeeTooHigh
	}
	return nil
}
