package api

import (
	"context"
	"encoding/json"
	"math"
	"slices"

	"github.com/btcsuite/btcd/mempool"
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
	Raw     txBytes `json:"hexstring"`
	Witness *bool   `json:"iswitness,omitempty"`
},
) (transaction, error) {
	tx, err := parseDraft(p.Raw, p.Witness)
	if err != nil {
		return transaction{}, err
	}
	return a.describeTx(tx), nil
}

type rawInput struct {
	point    outPoint
	sequence *int64
}

func (in *rawInput) UnmarshalJSON(data []byte) error {
	var fields struct {
		Sequence *int64 `json:"sequence"`
	}
	if err := json.Unmarshal(data, &fields); err != nil {
		return err
	}
	if in.sequence = fields.Sequence; !isUint32(orDefault(in.sequence, 0)) {
		return invalidParameter("sequence number is out of range")
	}
	return in.point.UnmarshalJSON(data)
}

func isUint32(n int64) bool { return n >= 0 && n <= math.MaxUint32 }

func invalidParameter(fault string) error {
	return rpc.Fail(rpc.CodeInvalidParameter, "Invalid parameter, "+fault)
}

func (a *API) createRawTransaction(_ context.Context, p struct {
	Inputs      []rawInput      `json:"inputs"`
	Outputs     json.RawMessage `json:"outputs"`
	LockTime    int64           `json:"locktime,omitempty"`
	Replaceable *bool           `json:"replaceable,omitempty"`
},
) (_ hexBytes, err error) {
	if !isUint32(p.LockTime) {
		return nil, invalidParameter("locktime out of range")
	}
	tx := &wire.MsgTx{Version: 2, LockTime: uint32(p.LockTime)}
	sequence := int64(wire.MaxTxInSequenceNum)
	if orDefault(p.Replaceable, true) {
		sequence = mempool.MaxRBFSequence
	} else if tx.LockTime != 0 {
		sequence-- // or the lock would not hold
	}
	for _, in := range p.Inputs {
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint(in.point), Sequence: uint32(orDefault(in.sequence, sequence))})
	}
	if orDefault(p.Replaceable, false) && len(tx.TxIn) > 0 && !signalsReplacement(tx) {
		return nil, rpc.Fail(rpc.CodeInvalidParameter, "Invalid parameter combination: Sequence number(s) contradict replaceable option")
	}
	if tx.TxOut, err = a.rawOutputs(p.Outputs); err != nil {
		return nil, err
	}
	return btcwire.AppendTx(nil, tx), nil
}

func signalsReplacement(tx *wire.MsgTx) bool {
	return slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return in.Sequence <= mempool.MaxRBFSequence })
}

// outputMembers reads one object, or a list of them.
func outputMembers(outputs json.RawMessage) ([]rpc.Member, error) {
	members, isObject := rpc.Members(outputs)
	if isObject {
		return members, nil
	}
	var list []json.RawMessage
	if err := rpc.Decode("outputs", outputs, &list); err != nil {
		return nil, err
	}
	for _, element := range list {
		pairs, isObject := rpc.Members(element)
		if !isObject {
			return nil, invalidParameter("key-value pair not an object as expected")
		}
		members = append(members, pairs...)
	}
	return members, nil
}

func (a *API) rawOutputs(outputs json.RawMessage) (outs []*wire.TxOut, _ error) {
	members, err := outputMembers(outputs)
	if err != nil {
		return nil, err
	}
	for _, m := range members {
		if m.Key == "data" {
			var data hexBytes
			if err := rpc.Decode("Data", m.Value, &data); err != nil {
				return nil, err
			}
			outs = append(outs, wire.NewTxOut(0, dataScript(data)))
			continue
		}
		code, err := a.script(m.Key)
		if err != nil {
			return nil, err
		}
		var value amount
		if err := value.UnmarshalJSON(m.Value); err != nil {
			return nil, err
		}
		outs = append(outs, wire.NewTxOut(int64(value), code))
	}
	return outs, nil
}

// dataScript pushes the very bytes. btcd's builder would make an opcode of a single small one.
func dataScript(data []byte) []byte {
	if len(data) == 1 {
		return []byte{txscript.OP_RETURN, txscript.OP_DATA_1, data[0]}
	}
	code, _ := txscript.NewScriptBuilder().AddOp(txscript.OP_RETURN).AddFullData(data).Script() // this push has no limit
	return code
}
