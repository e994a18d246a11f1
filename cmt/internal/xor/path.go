package xor

import (
	"bytes"
	"slices"
	"unsafe"
)

const (
	// chunk is about the most symbols in one call of a kernel, which cannot be preempted.
	chunk = 4096

	// Symbols that span more than farBytes are not in the nearest caches, and are
	// prefetched aheadBytes ahead.
	farBytes   = 1 << 19
	aheadBytes = 4096

	cacheLine = 64
	widest    = 256 // of the kernels
)

// A programKernel runs at least one sum. It returns the position of the label that
// failed, or words. It reads ahead words beyond them.
type programKernel func(buf *byte, stride int, program *int32, words, ahead int) int

// A pairKernel prefetches so many symbols ahead.
type pairKernel func(dst, src *byte, dstStride, srcStride, count, ahead int)

// kernels work on stripes of one width.
type kernels struct {
	width   int
	program [3]programKernel // by Mode
	pairs   [3]pairKernel    // by pairing
}

type pairing int

const (
	copying pairing = iota
	adding
	streaming // copying past the caches, to whole cache lines
)

// A path is one instruction set's kernels, the widest first. The portable path has none.
type path struct {
	name    string
	kernels []kernels
}

var portable = &path{name: "portable"}

// paths lists what this CPU can run, the fastest first. A wrong sum would split the
// chain, so each must first agree with the portable path here.
var paths = append(slices.DeleteFunc(vectorPaths(), func(p *path) bool { return !slices.Equal(p.trial(), portable.trial()) }), portable)

// trial uses every kernel, and returns all that came of it.
func (p *path) trial() []byte {
	const symbols, width = 64, 256 + 128 + 64
	s := Whole(make([]byte, symbols*width), width)
	for i := range s.Buf {
		s.Buf[i] = byte(i * i >> 5)
	}
	var program, checks Program
	for i := range int32(symbols / 2) {
		program = program.Sum(i, []int32{i + 1, i + 2, i + 3, i + 5, i + 8, i + 13, i + 21}[:i%8]...)
		checks = checks.Sum(i, i, i+i/30)
	}
	var labels []byte
	for _, far := range []bool{false, true} {
		p.run(Set, s.From(1), program, far)
		p.run(Add, s, program, far)
		labels = append(labels, byte(p.run(Check, s, checks, far)))
	}
	for how := range streaming + 1 {
		p.pairwise(how, s.From(40+8*int(how)), s, 8)
	}
	return append(s.Buf, labels...)
}

// Path names the instructions in use.
func Path() string { return paths[0].name }

// run covers the stripe with the widest kernels that fit, and the rest in Go.
func (p *path) run(mode Mode, s Stripe, program Program, far bool) (failed int) {
	offset, failed := 0, -1
	// After a failure only earlier sums matter.
	stopAt := func(word int) {
		if word < len(program) {
			failed, program = int(^program[word]), program[:program.boundary(word)]
		}
	}
	for i := range p.kernels {
		for k := &p.kernels[i]; s.Width-offset >= k.width; offset += k.width {
			stopAt(k.run(mode, &s.Buf[offset], s.Stride, program, far))
		}
	}
	for ; offset < s.Width; offset += portableWidth {
		stopAt(runPortably(mode, Stripe{s.Buf[offset:], s.Stride, min(portableWidth, s.Width-offset)}, program))
	}
	return failed
}

func (k *kernels) run(mode Mode, buf *byte, stride int, program Program, far bool) int {
	for start := 0; start < len(program); {
		limit, ahead := len(program), aheadBytes/k.width
		if far && program.boundary(max(0, limit-ahead)) > start {
			limit -= ahead
		} else {
			ahead = 0
		}
		end := program.boundary(min(start+chunk, limit))
		if end == start { // one very long sum
			end, ahead = start+1+slices.IndexFunc(program[start:], func(word int32) bool { return word < 0 }), 0
		}
		if stop := start + k.program[mode](buf, stride, &program[start], end-start, ahead); stop < end {
			return stop
		}
		start = end
	}
	return len(program)
}

const portableWidth = 256

func runPortably(mode Mode, s Stripe, program Program) int {
	var buffer, zero [portableWidth]byte
	sum := buffer[:s.Width]
	for position, word := range program {
		switch {
		case word >= 0:
			Into(sum, s.At(int(word)))
			continue
		case mode == Set:
			copy(s.At(int(^word)), sum)
		case mode == Add:
			Into(s.At(int(^word)), sum)
		case !bytes.Equal(sum, zero[:s.Width]):
			return position
		}
		clear(sum)
	}
	return len(program)
}

func (p *path) pairwise(how pairing, dst, src Stripe, count int) {
	// Symbols without gaps are one run of bytes, which is best read in order.
	if width := src.Width; dst.Stride == width && src.Stride == width && count*width%widest == 0 {
		dst, src, count = Whole(dst.Buf, widest), Whole(src.Buf, widest), count*width/widest
	}
	if how == streaming && (uintptr(unsafe.Pointer(unsafe.SliceData(dst.Buf)))|uintptr(dst.Stride))%cacheLine != 0 {
		how = copying
	}
	offset := 0
	for i := range p.kernels {
		for k := &p.kernels[i]; src.Width-offset >= k.width; offset += k.width {
			ahead := 0 // without gaps, the CPU's own prefetcher does better
			if max(dst.Stride, src.Stride) > k.width {
				ahead = aheadBytes / k.width
			}
			for done := 0; done < count; done += chunk {
				k.pairs[how](&dst.At(done)[offset], &src.At(done)[offset], dst.Stride, src.Stride, min(chunk, count-done), ahead)
			}
		}
	}
	for i := 0; i < count && offset < src.Width; i++ {
		if how == adding {
			Into(dst.At(i)[offset:], src.At(i)[offset:])
		} else {
			copy(dst.At(i)[offset:], src.At(i)[offset:])
		}
	}
}
