package api

import (
	"bytes"
	"context"
	"encoding/json"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

// addUtilities adds the methods that need no block.
func (a *API) addUtilities(m *rpc.Methods) {
	rpc.Add(m, "createrawtransaction", `An unsigned transaction from [{"txid", "vout"}] to {"address": amount, "data": hex}.`, a.createRawTransaction)
	rpc.Add(m, "decoderawtransaction", "A transaction's fields.", a.decodeRawTransaction)
	rpc.Add(m, "decodescript", "A script's opcodes, type and address.", a.decodeScript)
	rpc.Add(m, "validateaddress", "Whether an address is one of this network, and its script.", a.validateAddress)
	rpc.Add(m, "verifytxoutproof", "The txids that a proof from gettxoutproof shows to be in the accepted chain.", a.verifyTxOutProof)
}

func (a *API) decodeRawTransaction(_ context.Context, p struct {
	Raw hexBytes `json:"hexstring"`
},
) (transaction, error) {
	tx, err := parseTx(p.Raw)
	if err != nil {
		return transaction{}, err
	}
	return a.describeTx(tx), nil
}

func (a *API) decodeScript(_ context.Context, p struct {
	Raw hexBytes `json:"hexstring"`
},
) (script, error) {
	return a.describeOutputScript(p.Raw), nil
}

type addressInfo struct {
	Valid   bool     `json:"isvalid"`
	Address string   `json:"address,omitempty"`
	Script  hexBytes `json:"scriptPubKey,omitempty"`
	Witness bool     `json:"iswitness"`
}

func (a *API) validateAddress(_ context.Context, p struct {
	Address string `json:"address"`
},
) (addressInfo, error) {
	code, _ := a.script(p.Address) // an invalid address is a result here
	if code == nil {
		return addressInfo{}, nil
	}
	return addressInfo{true, p.Address, code, txscript.IsWitnessProgram(code)}, nil
}

type rawInput struct {
	Txid     hash    `json:"txid"`
	Vout     uint32  `json:"vout"`
	Sequence *uint32 `json:"sequence"`
}

func (a *API) createRawTransaction(_ context.Context, p struct {
	Inputs   []rawInput      `json:"inputs"`
	Outputs  json.RawMessage `json:"outputs"`
	LockTime uint32          `json:"locktime,omitempty"`
},
) (hexBytes, error) {
	tx := wire.NewMsgTx(2)
	tx.LockTime = p.LockTime
	for _, in := range p.Inputs {
		point := wire.OutPoint{Hash: chainhash.Hash(in.Txid), Index: in.Vout}
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: point, Sequence: orDefault(in.Sequence, wire.MaxTxInSequenceNum-2)})
	}
	// The outputs are one object or a list of them, and their order counts.
	tokens := json.NewDecoder(bytes.NewReader(p.Outputs))
	for token, err := tokens.Token(); err == nil; token, err = tokens.Token() {
		if _, bracket := token.(json.Delim); bracket {
			continue
		}
		key, _ := token.(string)
		out, err := a.rawOutput(key, tokens)
		if err != nil {
			return nil, err
		}
		tx.AddTxOut(out)
	}
	return btcwire.AppendTx(nil, tx), nil
}

func (a *API) rawOutput(key string, values *json.Decoder) (*wire.TxOut, error) {
	if key == "data" {
		var data hexBytes
		if err := values.Decode(&data); err != nil {
			return nil, rpc.Fail(rpc.CodeInvalidParameter, "data must be hexadecimal")
		}
		code, err := txscript.NullDataScript(data)
		return wire.NewTxOut(0, code), rpc.Wrap(rpc.CodeInvalidParameter, err)
	}
	code, err := a.script(key)
	var value amount
	if err == nil {
		err = values.Decode(&value)
	}
	return wire.NewTxOut(int64(value), code), err
}
