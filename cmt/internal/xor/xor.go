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

// Lists are lists of symbols. List i is Items[From[i]:To[i]].
type Lists struct{ From, To, Items []int32 }

// A Mode says what becomes of a sum.
type Mode int

// The modes.
const (
	Set   Mode = iota // it replaces the target
	Add               // it is XORed into the target
	Check             // it must be zero
)

const (
	// chunk is the most steps in one call of a kernel, which cannot be preempted.
	chunk = 1024

	// Sources that span more than farBytes are not in the nearest caches, and are
	// prefetched some steps ahead.
	farBytes = 1 << 19
	ahead    = 4
)

var counting = func() (numbers [chunk + 1]int32) {
	for i := range numbers {
		numbers[i] = int32(i)
	}
	return numbers
}()

// Run does steps in order. Step i sums the symbols of src in list picks[i], for symbol
// targets[i] of dst. A step sees the results of those before it, and its own target as
// it was. Run returns the number of steps done, which is short only if a Check fails.
func Run(mode Mode, dst, src Stripe, lists Lists, targets, picks []int32) int {
	for done := 0; done < len(picks); done += chunk {
		b := batch{mode, dst, src, lists, nil, picks[done:min(done+chunk, len(picks))], len(src.Buf) > farBytes}
		if mode != Check {
			b.targets = targets[done:][:len(b.picks)]
		}
		if passed := b.run(paths[0]); passed < len(b.picks) {
			return done + passed
		}
	}
	return len(picks)
}

// Each sums list i for symbol i of dst, for every list. The lists name symbols among
// the first span of src.
func Each(mode Mode, dst, src Stripe, lists Lists, span int) {
	for done := 0; done < len(lists.To); done += chunk {
		steps := counting[:min(chunk, len(lists.To)-done)]
		rest := Lists{lists.From[done:], lists.To[done:], lists.Items}
		batch{mode, dst.From(done), src, rest, steps, steps, span*src.Width > farBytes}.run(paths[0])
	}
}

// Pairwise takes symbol i of src for symbol i of dst, for the first count symbols.
func Pairwise(mode Mode, dst, src Stripe, count int) {
	for done := 0; done < count; done += chunk {
		steps := counting[:min(chunk, count-done)]
		batch{mode, dst.From(done), src.From(done), Lists{counting[:], counting[1:], counting[:]}, steps, steps, false}.run(paths[0])
	}
}

// Into XORs src into dst.
func Into(dst, src []byte) { subtle.XORBytes(dst, dst, src) }
