// Package descriptor reads and writes the output descriptors of BIP380 to BIP386, without
// miniscript and script trees, and names the forms of scripts as Bitcoin Core does.
package descriptor

import (
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/btcec/v2/schnorr"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spar-node/spar/internal/base/payto"
)

// A Class is the form of an output's script.
type Class string

// The classes, by Bitcoin Core's names.
const (
	NonStandard       Class = "nonstandard"
	NullData          Class = "nulldata"
	PubKey            Class = "pubkey"
	PubKeyHash        Class = "pubkeyhash"
	ScriptHash        Class = "scripthash"
	MultiSig          Class = "multisig"
	WitnessKeyHash    Class = "witness_v0_keyhash"
	WitnessScriptHash Class = "witness_v0_scripthash"
	Taproot           Class = "witness_v1_taproot"
	Anchor            Class = "anchor"
	WitnessUnknown    Class = "witness_unknown"
)

const (
	compressedSize   = 33
	uncompressedSize = 65
	maxKeys          = txscript.MaxPubKeysPerMultiSig
)

// Classify returns a script's class, and the public keys of one that holds them.
func Classify(script []byte) (class Class, keys [][]byte) {
	if version, program, ok := payto.Witness(script); ok {
		return witnessClass(version, program), nil
	}
	switch last := len(script) - 1; {
	case txscript.IsPayToScriptHash(script):
		return ScriptHash, nil
	case txscript.IsPayToPubKeyHash(script):
		return PubKeyHash, nil
	case last >= 0 && script[0] == txscript.OP_RETURN && txscript.IsPushOnlyScript(script[1:]):
		return NullData, nil
	case last > 0 && script[last] == txscript.OP_CHECKSIG && int(script[0]) == last-1 && looksLikeKey(script[1:last]):
		return PubKey, [][]byte{script[1:last]}
	}
	if _, keys = multiSig(script); keys != nil {
		return MultiSig, keys
	}
	return NonStandard, nil
}

func witnessClass(version int, program []byte) Class {
	switch {
	case version == 0 && len(program) == 20:
		return WitnessKeyHash
	case version == 0 && len(program) == 32:
		return WitnessScriptHash
	case version == 0:
		return NonStandard
	case version == 1 && len(program) == 32:
		return Taproot
	case version == 1 && string(program) == "\x4e\x73":
		return Anchor
	}
	return WitnessUnknown
}

func looksLikeKey(data []byte) bool {
	return len(data) == compressedSize && data[0]|1 == 3 || len(data) == uncompressedSize && (data[0] == 4 || data[0]|1 == 7)
}

// multiSig returns no keys for a script of another form.
func multiSig(script []byte) (needed int, keys [][]byte) {
	t := txscript.MakeScriptTokenizer(0, script)
	count := func() int {
		if txscript.IsSmallInt(t.Opcode()) {
			return txscript.AsSmallInt(t.Opcode())
		} else if t.Opcode() == txscript.OP_DATA_1 && t.Data()[0] > 16 {
			return int(t.Data()[0])
		}
		return 0
	}
	if !t.Next() {
		return 0, nil
	}
	needed = count()
	for t.Next() && looksLikeKey(t.Data()) {
		keys = append(keys, t.Data())
	}
	if t.Err() != nil || needed < 1 || needed > len(keys) || len(keys) > maxKeys || count() != len(keys) ||
		!t.Next() || t.Opcode() != txscript.OP_CHECKMULTISIG || !t.Done() {
		return 0, nil
	}
	return needed, keys
}

// Infer returns the descriptor, with its checksum, that a script alone gives away.
func Infer(script []byte, params *chaincfg.Params) string {
	return WithChecksum(infer(script, params))
}

// InferWrapped is Infer for the output that pays to the hash of a known witness script.
func InferWrapped(inner []byte, params *chaincfg.Params) string {
	if class, _ := Classify(inner); class == MultiSig {
		return WithChecksum("wsh(" + infer(inner, params) + ")")
	}
	return Infer(PayToWitnessScript(inner), params)
}

func infer(script []byte, params *chaincfg.Params) string {
	switch class, keys := Classify(script); class {
	case PubKey:
		return fmt.Sprintf("pk(%x)", keys[0])
	case MultiSig:
		needed, _ := multiSig(script)
		parts := []string{fmt.Sprint(needed)}
		for _, key := range keys {
			parts = append(parts, hex.EncodeToString(key))
		}
		return "multi(" + strings.Join(parts, ",") + ")"
	case Taproot:
		if _, err := schnorr.ParsePubKey(script[2:]); err == nil {
			return fmt.Sprintf("rawtr(%x)", script[2:])
		}
	}
	if address := payto.Address(script, params); address != "" {
		return "addr(" + address + ")"
	}
	return fmt.Sprintf("raw(%x)", script)
}
