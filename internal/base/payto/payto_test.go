package payto

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/chaincfg/v2"
)

var regtest, mainnet = &chaincfg.RegressionNetParams, &chaincfg.MainNetParams

// The addresses are those of BIP350 and of Bitcoin Core's tests.
func TestAddressesPayTheirScripts(t *testing.T) {
	for params, cases := range map[*chaincfg.Params]map[string]string{
		regtest: {
			"bcrt1pqqqsyqcyq5rqwzqfpg9scrgwpugpzysnrp2g38": "5114000102030405060708090a0b0c0d0e0f10111213",
			"bcrt1p424qxxyd0r":                   "5102aaaa",
			"mipcBbFg9gMiCh81Kj8tqqdgoZub1ZJRfn": "76a914243f1394f44554f4ce3fd68649c19adc483ce92488ac",
		},
		mainnet: {
			"BC1QW508D6QEJXTDG4Y5R3ZARVARY0C5XW7KV8F3T4": "0014751e76e8199196d454941c45d1b3a323f1433bd6",
			"BC1SW50QGDZ25J":                       "6002751e",
			"bc1zw508d6qejxtdg4y5r3zarvaryvaxxpcs": "5210751e76e8199196d454941c45d1b3a323",
			"bc1pfeessrawgf":                       "51024e73",
		},
	} {
		for text, want := range cases {
			script, err := Script(text, params)
			if err != nil || hex.EncodeToString(script) != want || !strings.EqualFold(Address(script, params), text) {
				t.Errorf("%s pays %x (%v), which is %s", text, script, err, Address(script, params))
			}
		}
	}
}

func TestEveryVersionAndLengthComesBack(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for version := range 17 {
		for size := range 43 {
			script := append([]byte{byte(min(version, 1)*0x50 + version), byte(size)}, make([]byte, size)...)
			_, _ = random.Read(script[2:])
			text := Address(script, regtest)
			if valid := size == 20 || size == 32 || version > 0 && size >= 2 && size <= 40; valid != (text != "") {
				t.Errorf("%x has the address %q", script, text)
			} else if back, err := Script(text, regtest); valid && !bytes.Equal(back, script) {
				t.Errorf("%x came back as %x (%v)", script, back, err)
			}
		}
	}
	p2sh := slices.Concat([]byte{0xa9, 20}, make([]byte, 20), []byte{0x87})
	if back, err := Script(Address(p2sh, regtest), regtest); !bytes.Equal(back, p2sh) {
		t.Errorf("a script hash came back as %x (%v)", back, err)
	}
}

func TestWhatIsNoAddressSaysWhy(t *testing.T) {
	const unknown = "Invalid or unsupported Segwit (Bech32) or Base58 encoding."
	for text, want := range map[string]Error{
		"0279be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798": {unknown, nil},
		"bc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4":                         {unknown, nil},
		"m€":                                 {unknown, nil},
		"":                                   {"Invalid checksum or length of Base58 address (P2PKH or P2SH)", nil},
		"mipcBbFg9gMiCh81Kj8tqqdgoZub1ZJJfn": {"Invalid checksum or length of Base58 address (P2PKH or P2SH)", nil},
		"17VZNX1SN5NtKa8UQFxwQbFeFc3iqRYhem": {"Invalid or unsupported Base58-encoded address.", nil},
		"bcrt1p0xlxvlhemja6c4dqv22uapctqupfhlxm9h8z3k2e72q4k9hcz7vqdmchcc":               {"Version 1+ witness address must use Bech32m checksum", nil},
		"bcrt1qw508d6qejxtdg4y5r3zarvary0c5xw7k35mrzd":                                   {"Version 0 witness address must use Bech32 checksum", nil},
		"bcrt130xlxvlhemja6c4dqv22uapctqupfhlxm9h8z3k2e72q4k9hcz7vqynjegk":               {"Invalid Bech32 address witness version", nil},
		"bcrt1s0xlxvlhemja6c4dqv22uapctqupfhlxm9h8z3k2e72q4k9hcz7v8n0nx0muaewav25430mtr": {"Invalid Bech32 address program size (41 bytes)", nil},
		"bcrt1qw508d6qejxtdg4y5r3zarvary0c5xw7kqqq5k3my":                                 {"Invalid Bech32 v0 address program size (21 bytes), per BIP141", nil},
		"bcrt1q049edschfnwystcqnsvyfpj23mpsg3jcedq9xv":                                   {"Invalid Bech32 checksum", []int{9}},
		"BCRT1QPLMTZKC2XHARPPZDLNPAQL78RSHJ68U32RAH7R":                                   {"Invalid Bech32 checksum", []int{38}},
		"bcrt1qax9suht3qv95sw33xavx8crpxduefdrsvgsklu":                                   {"Invalid Bech32 checksum", []int{22, 43}},
		"bcrt1ptmp74ayg7p24uslctssvjm06q5phz4yrxucgnv":                                   {"Invalid Bech32 checksum", []int{5}},
		"bcrt1p424qxxyd0q": {"Invalid Bech32m checksum", []int{15}},
		"bcrt1p424qxXyd0r": {"Invalid character or mixed case", []int{11}},
		"bcrtq049ldschfnwystcqnsvyfpj23mpsg3jcedq9xv":  {"Missing separator", nil},
		"bcrt1q04oldschfnwystcqnsvyfpj23mpsg3jcedq9xv": {"Invalid Base 32 character", []int{8}},
		"bcrt1qq":                         {"Invalid separator position", []int{4}},
		"bcrt1" + strings.Repeat("q", 87): {"Bech32 string too long", []int{90, 91}},
	} {
		script, err := Script(text, regtest)
		if got, ok := errors.AsType[*Error](err); !ok || got.Reason != want.Reason || !slices.Equal(got.Locations, want.Locations) {
			t.Errorf("%q gave %x and %#v, want %v", text, script, err, want)
		}
	}
}
