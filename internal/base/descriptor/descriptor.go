package descriptor

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcec/v2/schnorr"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spar-node/spar/internal/base/payto"
)

// An Output is a script, and its descriptor without private keys, wildcard or checksum.
type Output struct {
	Script []byte
	Text   string
}

// An expansion gives the outputs for an index.
type expansion func(index uint32) ([]Output, error)

// A Descriptor stands for some outputs' scripts.
type Descriptor struct {
	expand expansion
	ranged bool
}

// Ranged reports whether the descriptor has a wildcard.
func (d *Descriptor) Ranged() bool { return d.ranged }

// Expand returns the outputs for an index below 2³¹. Only combo() gives more than one.
func (d *Descriptor) Expand(index uint32) ([]Output, error) { return d.expand(index) }

// A place is what encloses an expression.
type place int

const (
	atTop place = iota
	inScriptHash
	inWitness
	inTaproot
)

type parser struct {
	params *chaincfg.Params
	ranged bool
}

// Parse reads a descriptor. Its checksum is optional.
func Parse(text string, params *chaincfg.Params) (*Descriptor, error) {
	body, given, checked := strings.Cut(text, "#")
	if strings.Trim(body, inputAlphabet) != "" {
		return nil, errors.New("invalid characters in the descriptor")
	}
	if want := WithChecksum(body); checked && want != text {
		return nil, fmt.Errorf("provided checksum '%s' does not match computed checksum '%s'", given, want[len(body)+1:])
	}
	p := &parser{params: params}
	expand, err := p.script(body, atTop)
	if err != nil {
		return nil, err
	}
	return &Descriptor{expand, p.ranged}, nil
}

func (p *parser) script(text string, in place) (expansion, error) {
	name, argument, _ := strings.Cut(text, "(")
	argument, closed := strings.CutSuffix(argument, ")")
	switch top := in == atTop; {
	case !closed:
		return nil, errors.New("a descriptor has the form FUNCTION(ARGUMENTS), such as addr(ADDRESS)")
	case name == "pk":
		return p.single(argument, in, payToKey)
	case name == "pkh":
		return p.single(argument, in, payToKeyHash)
	case name == "multi" || name == "sortedmulti":
		return p.multi(strings.Split(argument, ","), in, name == "sortedmulti")
	case name == "wpkh" && in < inWitness:
		return p.single(argument, inWitness, payToWitnessKey)
	case name == "wsh" && in < inWitness:
		return p.wrap(argument, inWitness, func(o Output) Output { return Output{PayToWitnessScript(o.Script), "wsh(" + o.Text + ")"} })
	case name == "sh" && top:
		return p.wrap(argument, inScriptHash, inP2SH)
	case name == "combo" && top:
		return p.single(argument, in, combo)
	case name == "tr" && top && !strings.Contains(argument, ","):
		return p.single(argument, inTaproot, payToTweakedKey)
	case name == "rawtr" && top:
		return p.single(argument, inTaproot, func(k key) []Output {
			k.public = k.public[1:]
			return []Output{{witness(txscript.OP_1, k.public), "rawtr(" + k.text() + ")"}}
		})
	case name == "addr" && top:
		return p.fixed(payto.Script(argument, p.params))
	case name == "raw" && top:
		return p.fixed(hex.DecodeString(argument))
	}
	return nil, fmt.Errorf("'%.20s' is not a valid descriptor function here; miniscript and script trees are not supported", name)
}

func (p *parser) fixed(script []byte, err error) (expansion, error) {
	return func(uint32) ([]Output, error) { return []Output{{script, infer(script, p.params)}}, nil }, err
}

func (p *parser) single(text string, in place, build func(key) []Output) (expansion, error) {
	k, err := p.key(text, in)
	return func(index uint32) ([]Output, error) {
		derived, err := k.at(index)
		if err != nil {
			return nil, err
		}
		return build(derived), nil
	}, err
}

func (p *parser) wrap(text string, in place, enclose func(Output) Output) (expansion, error) {
	inner, err := p.script(text, in)
	return func(index uint32) ([]Output, error) {
		outputs, err := inner(index)
		if err != nil {
			return nil, err
		}
		if in == inScriptHash && len(outputs[0].Script) > txscript.MaxScriptElementSize {
			return nil, errors.New("the script in sh() is too large to be spent")
		}
		return []Output{enclose(outputs[0])}, nil
	}, err
}

func (p *parser) multi(arguments []string, in place, sorted bool) (expansion, error) {
	keys := make([]*key, len(arguments)-1)
	needed, err := strconv.Atoi(arguments[0])
	if err != nil || needed < 1 || needed > len(keys) || len(keys) > maxKeys {
		return nil, fmt.Errorf("multi takes a threshold, and from that many up to %d keys", maxKeys)
	}
	for i := range keys {
		if keys[i], err = p.key(arguments[i+1], in); err != nil {
			return nil, err
		}
	}
	return func(index uint32) (_ []Output, err error) {
		derived := make([]key, len(keys))
		for i, k := range keys {
			if derived[i], err = k.at(index); err != nil {
				return nil, err
			}
		}
		if sorted {
			slices.SortFunc(derived, func(a, b key) int { return bytes.Compare(a.public, b.public) })
		}
		builder, text := txscript.NewScriptBuilder().AddInt64(int64(needed)), fmt.Sprint("multi(", needed)
		for _, k := range derived {
			builder.AddData(k.public)
			text += "," + k.text()
		}
		script, err := builder.AddInt64(int64(len(keys))).AddOp(txscript.OP_CHECKMULTISIG).Script()
		return []Output{{script, text + ")"}}, err
	}, nil
}

func push(data []byte) []byte { return append([]byte{byte(len(data))}, data...) }

func witness(version byte, program []byte) []byte { return append([]byte{version}, push(program)...) }

// PayToScript returns the P2SH script of another.
func PayToScript(script []byte) []byte {
	return slices.Concat([]byte{txscript.OP_HASH160}, push(address.Hash160(script)), []byte{txscript.OP_EQUAL})
}

// PayToWitnessScript returns the P2WSH script of another.
func PayToWitnessScript(script []byte) []byte {
	digest := sha256.Sum256(script)
	return witness(txscript.OP_0, digest[:])
}

// PayToWitnessKeyHash returns the P2WPKH script for the hash of a key.
func PayToWitnessKeyHash(hash []byte) []byte { return witness(txscript.OP_0, hash) }

func inP2SH(o Output) Output { return Output{PayToScript(o.Script), "sh(" + o.Text + ")"} }

func payToKey(k key) []Output {
	return []Output{{append(push(k.public), txscript.OP_CHECKSIG), "pk(" + k.text() + ")"}}
}

func payToKeyHash(k key) []Output {
	script := slices.Concat([]byte{txscript.OP_DUP, txscript.OP_HASH160}, push(address.Hash160(k.public)), []byte{txscript.OP_EQUALVERIFY, txscript.OP_CHECKSIG})
	return []Output{{script, "pkh(" + k.text() + ")"}}
}

func payToWitnessKey(k key) []Output {
	return []Output{{PayToWitnessKeyHash(address.Hash160(k.public)), "wpkh(" + k.text() + ")"}}
}

func payToTweakedKey(k key) []Output {
	internal, _ := btcec.ParsePubKey(k.public) // the parser has checked it
	k.public = k.public[1:]
	return []Output{{witness(txscript.OP_1, schnorr.SerializePubKey(txscript.ComputeTaprootKeyNoScript(internal))), "tr(" + k.text() + ")"}}
}

func combo(k key) []Output {
	outputs := append(payToKey(k), payToKeyHash(k)...)
	if segwit := payToWitnessKey(k)[0]; len(k.public) == compressedSize {
		return append(outputs, segwit, inP2SH(segwit))
	}
	return outputs
}
