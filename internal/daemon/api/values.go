package api

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math/big"
	"strings"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

// A hash is a block hash or txid parameter.
type hash chainhash.Hash

func (h *hash) UnmarshalText(text []byte) error {
	parsed, err := config.ParseHash(string(text))
	*h = hash(parsed)
	return rpc.Wrap(rpc.CodeInvalidParameter, err)
}

// hexBytes is binary data as a hexadecimal string.
type hexBytes []byte

func (b hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, b), nil }

func (b *hexBytes) UnmarshalText(text []byte) (err error) {
	if *b, err = hex.AppendDecode(nil, text); err != nil {
		return rpc.Fail(rpc.CodeDeserialization, "not hexadecimal")
	}
	return nil
}

// An amount is satoshis, written as bitcoins. No float touches it.
type amount int64

func (a amount) MarshalJSON() ([]byte, error) {
	return []byte(big.NewRat(int64(a), btcutil.SatoshiPerBitcoin).FloatString(8)), nil
}

func (a *amount) UnmarshalJSON(data []byte) error {
	var number json.Number // a JSON number, or a string that holds one
	err := json.Unmarshal(data, &number)
	// A long exponent would take memory without limit.
	if _, exponent, _ := strings.Cut(strings.ToLower(string(number)), "e"); err == nil && len(exponent) <= 3 {
		if value, ok := new(big.Rat).SetString(string(number)); ok {
			value.Mul(value, big.NewRat(btcutil.SatoshiPerBitcoin, 1))
			if value.IsInt() && value.Sign() >= 0 && value.Cmp(big.NewRat(btcutil.MaxSatoshi, 1)) <= 0 {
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

func (a *API) script(text string) ([]byte, error) {
	addr, err := a.Index.Network().ParseAddress(text)
	if err != nil {
		return nil, rpc.Fail(rpc.CodeNotFound, "Invalid address: "+err.Error())
	}
	return txscript.PayToAddrScript(addr)
}
