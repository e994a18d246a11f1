package descriptor

import "strings"

// The alphabets and the generator of BIP380.
const (
	inputAlphabet    = "0123456789()[],'/*abcdefgh@:$%{}IJKLMNOPQRSTUVWXYZ&+-.;<=>?!^_|~ijklmnopqrstuvwxyzABCDEFGH`#\"\\ "
	checksumAlphabet = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"
	checksumLength   = 8
)

var generator = [...]uint64{0xf5dee51989, 0xa9fdca3312, 0x1bab10e32d, 0x3706b1677a, 0x644d626ffd}

// WithChecksum appends "#" and a descriptor's checksum.
func WithChecksum(text string) string {
	residue := uint64(1)
	feed := func(symbol int) {
		overflow := residue >> 35
		residue = residue&(1<<35-1)<<5 ^ uint64(symbol)
		for bit, row := range generator {
			residue ^= overflow >> bit & 1 * row
		}
	}
	// Each character gives its place in a group of 32, and every three give their groups.
	groups := 0
	for i := range len(text) {
		place := strings.IndexByte(inputAlphabet, text[i])
		feed(place & 31)
		if groups = 3*groups + place>>5; i%3 == 2 || i == len(text)-1 {
			feed(groups)
			groups = 0
		}
	}
	for range checksumLength {
		feed(0)
	}
	sum := []byte("#")
	for i := range checksumLength {
		sum = append(sum, checksumAlphabet[(residue^1)>>(35-5*i)&31])
	}
	return text + string(sum)
}
