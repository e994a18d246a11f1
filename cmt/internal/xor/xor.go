// Package xor sums symbols over GF(2), many at a time, with the widest vector
// instructions that the CPU has.
//
// The kernels check no bounds. Callers pass only indices that they have checked.
package xor

import "crypto/subtle"

// A Stripe is the same Width bytes of every symbol in a flat buffer. XOR treats
// each byte alone, so cores can work on different stripes of one layer.
type Stripe struct {
	Buf    []byte // starts at the stripe's first byte of symbol 0
	Stride int    // distance between symbols
	Width  int
}

// Whole is the stripe that covers symbols of the given size entirely.
func Whole(buf []byte, size int) Stripe { return Stripe{buf, size, size} }

// At returns the stripe's part of symbol i.
func (s Stripe) At(i int) []byte { return s.Buf[i*s.Stride:][:s.Width] }

// From returns the stripe that starts at symbol i.
func (s Stripe) From(i int) Stripe { return Stripe{s.Buf[i*s.Stride:], s.Stride, s.Width} }

// A Program is sums over the symbols of one stripe. Each is its terms, and then the
// complement of its target, which is negative.
type Program []int32

// Sum appends a sum to the program.
func (p Program) Sum(target int32, terms ...int32) Program {
	return append(append(p, terms...), ^target)
}

// boundary returns the start of the sum that a word belongs to.
func (p Program) boundary(word int) int {
	for word > 0 && p[word-1] >= 0 {
		word--
	}
	return word
}

// A Mode says what becomes of a sum.
type Mode int

// The modes.
const (
	Set   Mode = iota // it replaces the target
	Add               // it is XORed into the target
	Check             // it must be zero, and the target is only a label
)

// Run does a program's sums in order, so each sees the results of those before it. It
// returns the label of the first Check that fails, or −1. span is about how many symbols
// the program touches, which says whether they are worth prefetching.
func Run(mode Mode, s Stripe, p Program, span int) int {
	return paths[0].run(mode, s, p, span*s.Width > farBytes)
}

// Copy copies the first count symbols of src to dst.
func Copy(dst, src Stripe, count int) { paths[0].pairwise(copying, dst, src, count) }

// CopyOut is Copy for a dst that is not in this core's caches, and need not come there.
func CopyOut(dst, src Stripe, count int) { paths[0].pairwise(streaming, dst, src, count) }

// AddAll XORs each of the first count symbols of src into the same of dst.
func AddAll(dst, src Stripe, count int) { paths[0].pairwise(adding, dst, src, count) }

// Into XORs src into dst.
func Into(dst, src []byte) { subtle.XORBytes(dst, dst, src) }
