package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A vectorSet is the instructions of one register width.
type vectorSet struct {
	name     string
	bytes    int
	register func() reg.VecVirtual
	move     func(src, dst Op)
	xor, or  func(a, b, dst Op)

	// jumpIfSet jumps unless a register is zero.
	jumpIfSet func(v reg.VecVirtual, to LabelRef)
}

var vectorSets = []vectorSet{
	{"AVX2", 32, YMM, VMOVDQU, VPXOR, VPOR, func(v reg.VecVirtual, to LabelRef) {
		VPTEST(v, v)
		JNZ(to)
	}},
	{
		"AVX512", 64, ZMM,
		func(src, dst Op) { VMOVDQU64(src, dst) },
		func(a, b, dst Op) { VPXORQ(a, b, dst) },
		func(a, b, dst Op) { VPORQ(a, b, dst) },
		func(v reg.VecVirtual, to LabelRef) {
			mask := K()
			VPTESTMD(v, v, mask)
			KORTESTW(mask, mask)
			JNZ(to)
		},
	},
}

func xorKernels() {
	for _, set := range vectorSets {
		for _, mode := range []string{"set", "add", "check"} {
			for _, width := range []int{256, 128, 64} {
				xorKernel(set, mode, width)
			}
		}
	}
}

// xorKernel holds one sum in registers while it walks a list of symbols, so each
// input is read once and the result is written once.
func xorKernel(set vectorSet, mode string, width int) {
	TEXT(fmt.Sprint(mode, width, set.name), NOSPLIT,
		"func(dst, src *byte, dstStride, srcStride int, targets, picks, from, to, items *int32, count, ahead int) int")
	Pragma("noescape")
	parameter := func(name string) Mem {
		basic, err := Param(name).Resolve()
		if err != nil {
			panic(err)
		}
		return basic.Addr
	}
	src, srcStride, picks, from, to, items := pointer("src"), pointer("srcStride"), pointer("picks"), pointer("from"), pointer("to"), pointer("items")
	step, item, end, address, dst := GP64(), GP64(), GP64(), GP64(), GP64()
	word := func(array, index reg.Register) Mem { return Mem{Base: array, Index: index, Scale: 4} }
	// walk runs visit with address at each symbol of the list that address picks.
	walk := func(name string, visit func()) {
		MOVL(word(picks, address), address.As32())
		MOVL(word(from, address), item.As32())
		MOVL(word(to, address), end.As32())
		CMPQ(item, end)
		JAE(LabelRef(name + "Done"))
		Label(name)
		MOVL(word(items, item), address.As32())
		IMULQ(srcStride, address)
		ADDQ(src, address)
		visit()
		INCQ(item)
		CMPQ(item, end)
		JB(LabelRef(name))
		Label(name + "Done")
	}
	sum := make([]reg.VecVirtual, width/set.bytes)
	for i := range sum {
		sum[i] = set.register()
	}
	each := func(base reg.Register, do func(Mem, reg.VecVirtual)) {
		for i, v := range sum {
			do(Mem{Base: base, Disp: i * set.bytes}, v)
		}
	}

	XORQ(step, step)
	Label("step")
	Comment("Prefetch the inputs of a later step, unless ahead is beyond the last.")
	MOVQ(parameter("ahead"), address)
	ADDQ(step, address)
	CMPQ(address, parameter("count"))
	JAE(LabelRef("prefetchDone"))
	walk("prefetch", func() {
		for line := 0; line < width; line += 64 {
			PREFETCHT0(Mem{Base: address, Disp: line})
		}
	})

	if mode != "check" {
		MOVQ(parameter("targets"), dst)
		MOVL(word(dst, step), dst.As32())
		IMULQ(parameter("dstStride"), dst)
		ADDQ(parameter("dst"), dst)
	}
	each(dst, func(m Mem, v reg.VecVirtual) {
		if mode == "add" {
			set.move(m, v)
		} else {
			set.xor(v, v, v)
		}
	})
	MOVQ(step, address)
	walk("input", func() { each(address, func(m Mem, v reg.VecVirtual) { set.xor(m, v, v) }) })
	if mode == "check" {
		for _, v := range sum[1:] {
			set.or(v, sum[0], sum[0])
		}
		set.jumpIfSet(sum[0], "done")
	} else {
		each(dst, func(m Mem, v reg.VecVirtual) { set.move(v, m) })
	}
	INCQ(step)
	CMPQ(step, parameter("count"))
	JB(LabelRef("step"))

	Label("done")
	VZEROUPPER()
	Store(step, ReturnIndex(0))
	RET()
}
