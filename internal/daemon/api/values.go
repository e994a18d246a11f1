package api

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/payto"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

// A hash is a block hash or txid parameter.
type hash chainhash.Hash

func (h *hash) UnmarshalText(text []byte) error {
	if len(text) != chainhash.MaxHashStringSize {
		return rpc.Fail(rpc.CodeInvalidParameter, fmt.Sprintf("must be of length 64 (not %d, for '%.100s')", len(text), text))
	}
	var digits hexBytes
	if err := digits.UnmarshalText(text); err != nil {
		return err
	}
	slices.Reverse(digits)
	*h = hash(digits)
	return nil
}

// hexBytes is binary data as a hexadecimal string.
type hexBytes []byte

func (b hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, b), nil }

func (b *hexBytes) UnmarshalText(text []byte) (err error) {
	if *b, err = hex.AppendDecode(nil, text); err != nil {
		return rpc.Fail(rpc.CodeInvalidParameter, fmt.Sprintf("must be hexadecimal string (not '%.100s')", text))
	}
	return nil
}

// txBytes is a transaction parameter.
type txBytes []byte

func (b *txBytes) UnmarshalText(text []byte) error {
	if (*hexBytes)(b).UnmarshalText(text) != nil {
		return rpc.Fail(rpc.CodeDeserialization, "TX decode failed: it is not hexadecimal")
	}
	return nil
}

// An outPoint is a parameter that names an output. Other keys are ignored, so that an element
// of listunspent's result will do.
type outPoint wire.OutPoint

func (o *outPoint) UnmarshalJSON(data []byte) error {
	var fields struct{ Txid, Vout json.RawMessage }
	if err := json.Unmarshal(data, &fields); err != nil {
		return err
	}
	if err := rpc.Decode("txid", fields.Txid, (*hash)(&o.Hash)); err != nil {
		return err
	}
	var vout *int64
	switch err := json.Unmarshal(fields.Vout, &vout); {
	case err != nil || vout == nil:
		return rpc.Fail(rpc.CodeInvalidParameter, "Invalid parameter, missing vout key")
	case *vout < 0:
		return rpc.Fail(rpc.CodeInvalidParameter, "Invalid parameter, vout cannot be negative")
	case *vout > math.MaxUint32:
		return rpc.Fail(rpc.CodeInvalidParameter, "Invalid parameter, vout is out of range")
	}
	o.Index = uint32(*vout)
	return nil
}

// An amount is satoshis, written as bitcoins. No float touches it.
type amount int64

func (a amount) MarshalJSON() ([]byte, error) {
	return []byte(big.NewRat(int64(a), btcutil.SatoshiPerBitcoin).FloatString(8)), nil
}

func (a *amount) UnmarshalJSON(data []byte) error {
	if strings.IndexByte("[{tfn", data[0]) >= 0 {
		return rpc.Fail(rpc.CodeType, "Amount is not a number or string")
	}
	var number json.Number // a JSON number, or a string that holds one
	err := json.Unmarshal(data, &number)
	// A long exponent would take memory without limit, and many digits minutes.
	if _, exponent, _ := strings.Cut(strings.ToLower(string(number)), "e"); err == nil && len(exponent) <= 3 && len(number) <= 1000 {
		if value, ok := new(big.Rat).SetString(string(number)); ok {
			value.Mul(value, big.NewRat(btcutil.SatoshiPerBitcoin, 1))
			if value.Sign() < 0 || value.Cmp(big.NewRat(btcutil.MaxSatoshi, 1)) > 0 {
				return rpc.Fail(rpc.CodeType, fmt.Sprintf("Amount out of range: %.40s is not from 0 to 21000000", data))
			}
			if value.IsInt() {
				*a = amount(value.Num().Int64())
				return nil
			}
		}
	}
	return rpc.Fail(rpc.CodeType, fmt.Sprintf("Invalid amount %.40s: give 0 to 21000000, with at most 8 decimals", data))
}

// A level is a verbosity, which clients give as a number or as a boolean.
type level int

func (l *level) UnmarshalJSON(data []byte) error {
	if text := string(data); text == "true" || text == "false" {
		*l = map[string]level{"true": 1}[text]
		return nil
	}
	return json.Unmarshal(data, (*int)(l))
}

func orDefault[T any](given *T, otherwise T) T {
	if given == nil {
		return otherwise
	}
	return *given
}

type blockParam struct {
	Hash hash `json:"blockhash"`
}

func (a *API) entry(h hash) (*chain.Entry, error) {
	if e := a.Index.Lookup(chainhash.Hash(h)); e != nil {
		return e, nil
	}
	return nil, rpc.Fail(rpc.CodeNotFound, "Block not found")
}

// entryOrTip is entry for a block that may be left out.
func (a *API) entryOrTip(h *hash) (*chain.Entry, error) {
	if h == nil {
		return a.Index.Tip(), nil
	}
	return a.entry(*h)
}

func (a *API) script(address string) ([]byte, error) {
	code, err := payto.Script(address, a.bitcoin)
	if err != nil {
		return nil, rpc.Fail(rpc.CodeNotFound, fmt.Sprintf("Invalid Bitcoin address: %.200s (%v)", address, err))
	}
	return code, nil
}
