// Package payto turns addresses into output scripts and back, by BIP173 and BIP350.
// btcd's decoder is not used: it takes any program of 20 bytes for version 0, refuses
// later versions, and takes a public key for an address.
package payto

import (
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/address/v2/base58"
	"github.com/btcsuite/btcd/address/v2/bech32"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"
)

const (
	hashSize   = 20
	maxVersion = 16

	// maxBase58 bounds the text that is decoded, which takes quadratic time.
	maxBase58 = 136
)

// An Error says why a text is no address, in Bitcoin Core's words.
type Error struct {
	Reason    string
	Locations []int // of the characters that are likely wrong, if that can be told
}

func (e *Error) Error() string { return e.Reason }

func invalid(format string, values ...any) error {
	return &Error{Reason: fmt.Sprintf(format, values...)}
}

// Script returns the output script that an address of a network stands for. Its error
// is an *Error.
func Script(text string, params *chaincfg.Params) ([]byte, error) {
	if hrp := params.Bech32HRPSegwit; len(text) >= len(hrp) && strings.EqualFold(text[:len(hrp)], hrp) {
		return witnessScript(text, hrp)
	}
	if len(text) > maxBase58 || text != "" && (!printable(text) || len(base58.Decode(text)) == 0) {
		return nil, invalid("Invalid or unsupported Segwit (Bech32) or Base58 encoding.")
	}
	hash, prefix, err := base58.CheckDecode(text)
	switch {
	case err != nil || len(hash) > hashSize:
		return nil, invalid("Invalid checksum or length of Base58 address (P2PKH or P2SH)")
	case prefix != params.PubKeyHashAddrID && prefix != params.ScriptHashAddrID:
		return nil, invalid("Invalid or unsupported Base58-encoded address.")
	case len(hash) != hashSize:
		return nil, invalid("Invalid length for Base58 address (P2PKH or P2SH)")
	case prefix == params.ScriptHashAddrID:
		return slices.Concat([]byte{txscript.OP_HASH160, hashSize}, hash, []byte{txscript.OP_EQUAL}), nil
	}
	return slices.Concat([]byte{txscript.OP_DUP, txscript.OP_HASH160, hashSize}, hash, []byte{txscript.OP_EQUALVERIFY, txscript.OP_CHECKSIG}), nil
}

func printable(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' })
}

func witnessScript(text, wantHRP string) ([]byte, error) {
	hrp, data, checksum, err := bech32.DecodeGeneric(text)
	switch {
	case err != nil:
		return nil, diagnose(text)
	case len(data) == 0:
		return nil, invalid("Empty Bech32 data section")
	case hrp != wantHRP:
		return nil, invalid("Invalid or unsupported prefix for Segwit (Bech32) address (expected %s, got %s).", wantHRP, hrp)
	case data[0] == 0 && checksum != bech32.Version0:
		return nil, invalid("Version 0 witness address must use Bech32 checksum")
	case data[0] != 0 && checksum != bech32.VersionM:
		return nil, invalid("Version 1+ witness address must use Bech32m checksum")
	}
	version := data[0]
	program, err := bech32.ConvertBits(data[1:], 5, 8, false)
	size := fmt.Sprintf("%d bytes", len(program))
	if len(program) == 1 {
		size = "1 byte"
	}
	switch {
	case err != nil:
		return nil, invalid("Invalid padding in Bech32 data section")
	case version == 0 && len(program) != 20 && len(program) != 32:
		return nil, invalid("Invalid Bech32 v0 address program size (%s), per BIP141", size)
	case version > maxVersion:
		return nil, invalid("Invalid Bech32 address witness version")
	case len(program) < 2 || len(program) > 40:
		return nil, invalid("Invalid Bech32 address program size (%s)", size)
	}
	opcode := byte(txscript.OP_0)
	if version > 0 {
		opcode = txscript.OP_1 + version - 1
	}
	return append([]byte{opcode, byte(len(program))}, program...), nil
}

// Witness returns the version and the program of a script that is a witness program.
func Witness(script []byte) (version int, program []byte, ok bool) {
	switch {
	case len(script) < 4 || len(script) > 42 || int(script[1]) != len(script)-2:
		return 0, nil, false
	case script[0] == txscript.OP_0:
		return 0, script[2:], true
	case script[0] >= txscript.OP_1 && script[0] <= txscript.OP_16:
		return int(script[0]-txscript.OP_1) + 1, script[2:], true
	}
	return 0, nil, false
}

// Address returns the address of an output script, or "" if it has none, as a bare
// public key has not.
func Address(script []byte, params *chaincfg.Params) string {
	switch {
	case txscript.IsPayToPubKeyHash(script):
		return base58.CheckEncode(script[3:3+hashSize], params.PubKeyHashAddrID)
	case txscript.IsPayToScriptHash(script):
		return base58.CheckEncode(script[2:2+hashSize], params.ScriptHashAddrID)
	}
	version, program, ok := Witness(script)
	if !ok || version == 0 && len(program) != 20 && len(program) != 32 {
		return ""
	}
	encode := bech32.EncodeM
	if version == 0 {
		encode = bech32.Encode
	}
	// Neither call can fail on groups of these sizes.
	groups, _ := bech32.ConvertBits(program, 8, 5, true)
	text, _ := encode(params.Bech32HRPSegwit, append([]byte{byte(version)}, groups...))
	return text
}
