package api

import (
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcec/v2/ecdsa"
	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spar-node/spar/internal/base/descriptor"
	"github.com/spar-node/spar/internal/base/payto"
)

type script struct {
	Asm        string           `json:"asm"`
	Descriptor string           `json:"desc,omitempty"`
	Hex        hexBytes         `json:"hex"`
	Address    string           `json:"address,omitempty"`
	Type       descriptor.Class `json:"type,omitempty"`
}

func (a *API) describeOutputScript(code []byte) script {
	class, _ := descriptor.Classify(code)
	return script{assembly(code, false), descriptor.Infer(code, a.bitcoin), code, payto.Address(code, a.bitcoin), class}
}

// assembly writes a script as Bitcoin Core does. In an input's, signatures show their hash types.
func assembly(code []byte, input bool) string {
	var words []string
	input = input && (len(code) == 0 || code[0] != txscript.OP_RETURN)
	t := txscript.MakeScriptTokenizer(0, code)
	for t.Next() {
		switch op, data := t.Opcode(), t.Data(); {
		case op == txscript.OP_INVALIDOPCODE:
			words = append(words, "OP_INVALIDOPCODE")
		case op > txscript.OP_CHECKSIGADD:
			words = append(words, "OP_UNKNOWN")
		case op > txscript.OP_PUSHDATA4:
			name, _ := txscript.DisasmString([]byte{op}) // it takes no data, so it parses
			words = append(words, name)
		case len(data) <= 4:
			number, _ := txscript.MakeScriptNum(data, false, len(data)) // any form and this size are allowed
			words = append(words, strconv.FormatInt(int64(number), 10))
		case input && hashType(data) != "":
			words = append(words, hex.EncodeToString(data[:len(data)-1])+"["+hashType(data)+"]")
		default:
			words = append(words, hex.EncodeToString(data))
		}
	}
	if t.Err() != nil {
		words = append(words, "[error]")
	}
	return strings.Join(words, " ")
}

// hashType is empty for what is no signature.
func hashType(data []byte) string {
	last := txscript.SigHashType(data[len(data)-1])
	name := map[txscript.SigHashType]string{txscript.SigHashAll: "ALL", txscript.SigHashNone: "NONE", txscript.SigHashSingle: "SINGLE"}[last&^txscript.SigHashAnyOneCanPay]
	if _, err := ecdsa.ParseDERSignature(data[:len(data)-1]); err != nil || name == "" || int(data[1]) != len(data)-3 {
		return ""
	}
	if last&txscript.SigHashAnyOneCanPay != 0 {
		name += "|ANYONECANPAY"
	}
	return name
}

// A decodedScript adds the addresses that would wrap a script, where they could be spent.
type decodedScript struct {
	script
	P2SH   string        `json:"p2sh,omitempty"`
	Segwit *segwitScript `json:"segwit,omitempty"`
}

type segwitScript struct {
	script
	P2SH string `json:"p2sh-segwit"`
}

func (a *API) decodeScript(_ context.Context, p struct {
	Raw hexBytes `json:"hexstring"`
},
) (decodedScript, error) {
	result := decodedScript{script: a.describeOutputScript(p.Raw)}
	class, keys := descriptor.Classify(p.Raw)
	_, _, witness := payto.Witness(p.Raw)
	version0 := class == descriptor.WitnessKeyHash || class == descriptor.WitnessScriptHash
	if class == descriptor.ScriptHash || witness && !version0 && class != descriptor.NonStandard || !wrappable(p.Raw) {
		return result, nil
	}
	result.P2SH = payto.Address(descriptor.PayToScript(p.Raw), a.bitcoin)
	const compressed = 33
	if version0 || slices.ContainsFunc(keys, func(key []byte) bool { return len(key) != compressed }) {
		return result, nil
	}
	var wrapper script
	switch class {
	case descriptor.PubKey:
		wrapper = a.describeOutputScript(descriptor.PayToWitnessKeyHash(address.Hash160(keys[0])))
	case descriptor.PubKeyHash:
		wrapper = a.describeOutputScript(descriptor.PayToWitnessKeyHash(p.Raw[3:23]))
	default:
		wrapper = a.describeOutputScript(descriptor.PayToWitnessScript(p.Raw))
		wrapper.Descriptor = descriptor.InferWrapped(p.Raw, a.bitcoin)
	}
	result.Segwit = &segwitScript{wrapper, payto.Address(descriptor.PayToScript(wrapper.Hex), a.bitcoin)}
	return result, nil
}

// wrappable is false for a script that can never run, or only in taproot.
func wrappable(code []byte) bool {
	t := txscript.MakeScriptTokenizer(0, code)
	for t.Next() {
		if t.Opcode() > txscript.OP_NOP10 || len(t.Data()) > txscript.MaxScriptElementSize {
			return false
		}
	}
	return !txscript.IsUnspendable(code) && !txscript.ScriptHasOpSuccess(code)
}

type addressInfo struct {
	Valid    bool     `json:"isvalid"`
	Address  string   `json:"address,omitempty"`
	Script   hexBytes `json:"scriptPubKey,omitempty"`
	IsScript *bool    `json:"isscript,omitempty"`
	Witness  bool     `json:"iswitness"`
	Version  *int     `json:"witness_version,omitempty"`
	Program  hexBytes `json:"witness_program,omitempty"`

	Locations []int  `json:"error_locations,omitzero"`
	Error     string `json:"error,omitempty"`
}

func (a *API) validateAddress(_ context.Context, p struct {
	Address string `json:"address"`
},
) (addressInfo, error) {
	code, err := payto.Script(p.Address, a.bitcoin)
	if wrong, ok := errors.AsType[*payto.Error](err); ok {
		return addressInfo{Error: wrong.Reason, Locations: append([]int{}, wrong.Locations...)}, nil
	}
	info := addressInfo{Valid: true, Address: payto.Address(code, a.bitcoin), Script: code}
	if class, _ := descriptor.Classify(code); class != descriptor.WitnessUnknown {
		info.IsScript = new(class != descriptor.PubKeyHash && class != descriptor.WitnessKeyHash)
	}
	if version, program, ok := payto.Witness(code); ok {
		info.Witness, info.Version, info.Program = true, &version, program
	}
	return info, err
}
