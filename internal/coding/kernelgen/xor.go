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
		for _, width := range []int{256, 128, 64} {
			for _, mode := range []string{"set", "add", "check"} {
				programKernel(set, mode, width)
			}
			for _, mode := range []string{"set", "add", "stream"} {
				pairKernel(set, mode, width)
			}
		}
	}
}

// A symbol is the registers that hold one stripe of a symbol.
type symbol struct {
	vectorSet
	registers []reg.VecVirtual
}

func newSymbol(set vectorSet, width int) symbol {
	s := symbol{set, make([]reg.VecVirtual, width/set.bytes)}
	for i := range s.registers {
		s.registers[i] = set.register()
	}
	return s
}

func (s symbol) each(at Mem, do func(Mem, reg.VecVirtual)) {
	for i, v := range s.registers {
		do(at.Offset(i*s.bytes), v)
	}
}

func (s symbol) load(at Mem) { s.each(at, func(m Mem, v reg.VecVirtual) { s.move(m, v) }) }

func (s symbol) add(at Mem) { s.each(at, func(m Mem, v reg.VecVirtual) { s.xor(m, v, v) }) }

func (s symbol) store(at Mem) { s.each(at, func(m Mem, v reg.VecVirtual) { s.move(v, m) }) }

func prefetch(at Mem, bytes int) {
	for line := 0; line < bytes; line += 64 {
		PREFETCHT0(at.Offset(line))
	}
}

// programKernel holds one sum in registers while it reads a program's terms, so each
// is read once and the result is written once.
func programKernel(set vectorSet, mode string, width int) {
	TEXT(fmt.Sprint(mode, width, set.name), NOSPLIT, "func(buf *byte, stride int, program *int32, words, ahead int) int")
	Pragma("noescape")
	buf, stride, next, end, ahead := pointer("buf"), pointer("stride"), pointer("program"), pointer("words"), pointer("ahead")
	LEAQ(Mem{Base: next, Index: end, Scale: 4}, end)
	word, sign, sum := GP64(), GP64(), newSymbol(set, width)
	locate := func() Mem {
		IMULQ(stride, word)
		return Mem{Base: buf, Index: word, Scale: 1}
	}
	// loop reads a sum's first word, and then so many words in each turn.
	loop := func(name string, unrolled int, beforeWord func(at Mem)) {
		label := func(kind string, i int) string { return fmt.Sprint(name, kind, i) }
		for i := range unrolled + 1 {
			Label(label("Word", i))
			at := Mem{Base: next, Disp: 4 * i}
			beforeWord(at)
			MOVLQSX(at, word)
			TESTQ(word, word)
			if JS(LabelRef(label("End", i))); i == 0 {
				sum.load(locate())
			} else {
				sum.add(locate())
			}
		}
		ADDQ(Imm(uint64(4*unrolled)), next)
		JMP(LabelRef(label("Word", 1)))
		for i := range unrolled + 1 {
			if Label(label("End", i)); i == 0 {
				sum.each(Mem{}, func(_ Mem, v reg.VecVirtual) { set.xor(v, v, v) })
			}
			ADDQ(Imm(uint64(4*i+4)), next)
			if mode == "check" {
				for _, v := range sum.registers[1:] {
					set.or(v, sum.registers[0], sum.registers[0])
				}
				set.jumpIfSet(sum.registers[0], "failed")
			} else {
				NOTQ(word)
				target := locate()
				if mode == "add" {
					sum.add(target)
				}
				sum.store(target)
			}
			CMPQ(next, end)
			JB(LabelRef(label("Word", 0)))
			JMP(LabelRef("done"))
		}
	}

	TESTQ(ahead, ahead)
	JNZ(LabelRef("farWord0"))
	loop("near", 4, func(Mem) {})
	loop("far", 1, func(at Mem) { // it waits for memory, so unrolling would gain nothing
		MOVLQSX(at.Idx(ahead, 4), word)
		MOVQ(word, sign)
		SARQ(Imm(63), sign)
		XORQ(sign, word)
		prefetch(locate(), width)
	})
	if mode == "check" {
		Label("failed")
		SUBQ(Imm(4), next)
	}
	Label("done")
	VZEROUPPER()
	SUBQ(pointer("program"), next)
	SHRQ(Imm(2), next)
	Store(next, ReturnIndex(0))
	RET()
}

// pairKernel takes each symbol of one stripe for the same symbol of another.
func pairKernel(set vectorSet, mode string, width int) {
	TEXT(fmt.Sprint(mode, "Pairs", width, set.name), NOSPLIT, "func(dst, src *byte, dstStride, srcStride, count, ahead int)")
	Pragma("noescape")
	dst, src, dstStride, srcStride, count := pointer("dst"), pointer("src"), pointer("dstStride"), pointer("srcStride"), pointer("count")
	sum, dstAhead, srcAhead := newSymbol(set, width), pointer("ahead"), pointer("ahead")
	IMULQ(dstStride, dstAhead)
	IMULQ(srcStride, srcAhead)
	to, from := Mem{Base: dst}, Mem{Base: src}
	Label("pair")
	TESTQ(srcAhead, srcAhead)
	JZ(LabelRef("fetched"))
	if prefetch(from.Idx(srcAhead, 1), width); mode != "stream" {
		prefetch(to.Idx(dstAhead, 1), width)
	}
	Label("fetched")
	if sum.load(from); mode == "add" {
		sum.add(to)
	}
	if mode == "stream" {
		sum.each(to, func(m Mem, v reg.VecVirtual) { VMOVNTDQ(v, m) })
	} else {
		sum.store(to)
	}
	ADDQ(dstStride, dst)
	ADDQ(srcStride, src)
	DECQ(count)
	JNZ(LabelRef("pair"))
	if mode == "stream" {
		SFENCE()
	}
	VZEROUPPER()
	RET()
}
