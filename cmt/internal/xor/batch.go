package xor

import (
	"bytes"
	"unsafe"
)

// A kernel does at least one step over a stripe of its own fixed width.
type kernel func(dst, src *byte, dstStride, srcStride int, targets, picks, from, to, items *int32, count, ahead int) int

// widths are the stripe widths that have kernels.
var widths = [...]int{256, 128, 64}

// A path is one set of kernels, by mode and width. The portable path has none.
type path struct {
	name    string
	kernels [3][len(widths)]kernel
}

// paths lists what this CPU can run, the fastest first.
var paths = append(vectorPaths(), &path{name: "portable"})

// Path names the instructions in use.
func Path() string { return paths[0].name }

type batch struct {
	mode           Mode
	dst, src       Stripe
	lists          Lists
	targets, picks []int32
	far            bool
}

// run covers the stripe with the widest kernels that fit, and the rest in Go.
func (b batch) run(p *path) int {
	offset, steps, prefetch := 0, len(b.picks), chunk
	if b.far {
		prefetch = ahead
	}
	for i, width := range widths {
		for k := p.kernels[b.mode][i]; k != nil && steps > 0 && b.src.Width-offset >= width; offset += width {
			steps = k(&b.dst.Buf[offset], &b.src.Buf[offset], b.dst.Stride, b.src.Stride, unsafe.SliceData(b.targets),
				&b.picks[0], &b.lists.From[0], &b.lists.To[0], unsafe.SliceData(b.lists.Items), steps, prefetch)
		}
	}
	for ; offset < b.src.Width; offset += widths[0] {
		steps = b.portable(offset, min(widths[0], b.src.Width-offset), steps)
	}
	return steps
}

func (b *batch) portable(offset, width, steps int) int {
	var buffer, zero [256]byte
	sum := buffer[:width]
	for step, pick := range b.picks[:steps] {
		clear(sum)
		for _, symbol := range b.lists.Items[b.lists.From[pick]:b.lists.To[pick]] {
			Into(sum, b.src.At(int(symbol))[offset:][:width])
		}
		switch {
		case b.mode == Set:
			copy(b.dst.At(int(b.targets[step]))[offset:], sum)
		case b.mode == Add:
			Into(b.dst.At(int(b.targets[step]))[offset:][:width], sum)
		case !bytes.Equal(sum, zero[:width]):
			return step
		}
	}
	return steps
}
