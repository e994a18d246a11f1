package payto

import (
	"slices"
	"strings"

	"github.com/btcsuite/btcd/address/v2/bech32"
)

const (
	alphabet     = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"
	checksumSize = 6
	maxBech32    = 90
)

// diagnose says what is wrong with a text that is not Bech32, and where.
func diagnose(text string) *Error {
	if len(text) > maxBech32 {
		e := &Error{Reason: "Bech32 string too long"}
		for i := maxBech32; i < min(len(text), 10*maxBech32); i++ {
			e.Locations = append(e.Locations, i)
		}
		return e
	}
	if strays := strayCharacters(text); strays != nil {
		return &Error{"Invalid character or mixed case", strays}
	}
	text = strings.ToLower(text)
	separator := strings.LastIndexByte(text, '1')
	if separator < 0 {
		return &Error{Reason: "Missing separator"}
	} else if separator == 0 || separator+checksumSize >= len(text) {
		return &Error{"Invalid separator position", []int{separator}}
	}
	var values []byte
	for i := separator + 1; i < len(text); i++ {
		value := strings.IndexByte(alphabet, text[i])
		if value < 0 {
			return &Error{"Invalid Base 32 character", []int{i}}
		}
		values = append(values, byte(value))
	}
	// The version may be the wrong character, so both checksums are tried.
	e := &Error{Reason: "Invalid checksum"}
	if found := locate(bech32.Encode, text[:separator], values); found != nil {
		e = &Error{"Invalid Bech32 checksum", found}
	}
	if found := locate(bech32.EncodeM, text[:separator], values); found != nil && (e.Locations == nil || len(found) < len(e.Locations)) {
		e = &Error{"Invalid Bech32m checksum", found}
	}
	for i := range e.Locations {
		e.Locations[i] += separator + 1
	}
	return e
}

// strayCharacters finds what is not printable, or not in the case of the first letter.
func strayCharacters(text string) (strays []int) {
	var lower, upper bool
	for i, c := range []byte(text) {
		isLower, isUpper := c >= 'a' && c <= 'z', c >= 'A' && c <= 'Z'
		if c <= ' ' || c > '~' || isLower && upper || isUpper && lower {
			strays = append(strays, i)
			continue
		}
		lower, upper = lower || isLower, upper || isUpper
	}
	return strays
}

// locate finds the one or two values whose change would mend the checksum. The code is
// linear, so two mistakes leave the sum of the marks that each leaves alone.
func locate(encode func(string, []byte) (string, error), hrp string, values []byte) []int {
	mark := func() (sum int) {
		body := len(values) - checksumSize
		text, _ := encode(hrp, values[:body]) // every value has five bits
		for i, c := range []byte(text[len(text)-checksumSize:]) {
			sum = sum<<5 | (strings.IndexByte(alphabet, c) ^ int(values[body+i]))
		}
		return sum
	}
	seen, places := mark(), map[int]int{}
	for i := range values {
		for change := byte(1); change < 32; change++ {
			values[i] ^= change
			places[mark()^seen] = i
			values[i] ^= change
		}
	}
	if place, ok := places[seen]; ok {
		return []int{place}
	}
	for one, first := range places {
		if second, ok := places[seen^one]; ok {
			return slices.Sorted(slices.Values([]int{first, second}))
		}
	}
	return nil
}
