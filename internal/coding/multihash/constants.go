package multihash

import (
	"math"
	"math/big"
	"math/bits"
)

// constants is what the kernels read beside the messages. The generator knows its layout.
type constants struct {
	rounds   [64]uint32
	padding  [64]uint32 // the schedule of the final block, plus rounds
	initial  [8]uint32
	packed   [8]uint32 // initial as F, E, B, A, H, G, D, C
	byteSwap [4]uint32
}

// fixed derives SHA-256's constants as FIPS 180-4 defines them: the first 32 bits of
// the fractions of the primes' square and cube roots.
var fixed = func() (c constants) {
	fraction := func(root float64) uint32 { return uint32(uint64(math.Ldexp(root, 32))) }
	for n, found := int64(2), 0; found < len(c.rounds); n++ {
		if big.NewInt(n).ProbablyPrime(0) {
			if c.rounds[found] = fraction(math.Cbrt(float64(n))); found < len(c.initial) {
				c.initial[found] = fraction(math.Sqrt(float64(n)))
			}
			found++
		}
	}
	for i, from := range []int{5, 4, 1, 0, 7, 6, 3, 2} {
		c.packed[i] = c.initial[from]
	}
	c.byteSwap = [4]uint32{0x00010203, 0x04050607, 0x08090a0b, 0x0c0d0e0f}
	return c
}()

func newConstants(size int) *constants {
	c := fixed
	w := &c.padding
	w[0], w[15] = 1<<31, uint32(size)*8 // symbols are far below 512 MiB
	sigma := func(x uint32, a, b, shift int) uint32 {
		return bits.RotateLeft32(x, -a) ^ bits.RotateLeft32(x, -b) ^ x>>shift
	}
	for i := 16; i < len(w); i++ {
		w[i] = w[i-16] + sigma(w[i-15], 7, 18, 3) + w[i-7] + sigma(w[i-2], 17, 19, 10)
	}
	for i, k := range c.rounds {
		w[i] += k
	}
	return &c
}
