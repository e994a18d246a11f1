// Package xor adds symbols over GF(2), with the CPU's vector instructions.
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

// Sum sets dst to the XOR of the listed symbols, of which dst is none.
func (s Stripe) Sum(dst []byte, symbols []int32) {
	switch len(symbols) {
	case 0:
		clear(dst)
	case 1:
		copy(dst, s.At(int(symbols[0])))
	default:
		subtle.XORBytes(dst, s.At(int(symbols[0])), s.At(int(symbols[1])))
		s.Add(dst, symbols[2:])
	}
}

// Add XORs the listed symbols into dst.
func (s Stripe) Add(dst []byte, symbols []int32) {
	for _, i := range symbols {
		Into(dst, s.At(int(i)))
	}
}

// Into XORs src into dst.
func Into(dst, src []byte) { subtle.XORBytes(dst, dst, src) }
