package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// All SHA-256 kernels hash messages of the same whole number of blocks. The last
// block is then all padding and the same for each, so its schedule comes ready-made,
// in a table of constants with these offsets.
const (
	roundConstants = 0
	paddingRounds  = 256
	initialState   = 512
	initialPacked  = 544 // in the order that the SHA extensions use
	byteSwap       = 576
)

func declareSHA(name, doc string) {
	TEXT(name, 0, "func(out *[32]byte, buf *byte, size int, indices, later *int32, constants *uint32)")
	Doc(name+" "+doc, "It prefetches the later ones.")
	Pragma("noescape")
}

// A shaStream is one message in the SHA extensions.
type shaStream struct {
	data, next reg.GPVirtual
	abef, cdgh reg.VecVirtual
	latest     reg.VecVirtual // the last four words of the schedule
	local      Mem            // its last sixteen words, and then the state before the block
}

func (s *shaStream) words(quad int) Mem { return s.local.Offset(quad % 4 * 16) }

func (s *shaStream) saved(half int) Mem { return s.local.Offset(64 + 16*half) }

// shaExtensions interleaves four messages, since each round must wait for the last
// and would leave the unit mostly idle. Their schedules do not fit in the registers.
func shaExtensions() {
	const lanes, localBytes = 4, 96
	declareSHA("sum4", "hashes four messages with the SHA extensions.")
	buf, size, indices, later, c := pointer("buf"), pointer("size"), pointer("indices"), pointer("later"), pointer("constants")
	constant := func(offset int) Mem { return Mem{Base: c, Disp: offset} }
	locals := GP64()
	LEAQ(AllocLocal(lanes*localBytes+16).Offset(15), locals)
	ANDQ(I8(-16), locals) // the SHA instructions need aligned operands
	swap, scratch := XMM(), XMM()
	VMOVDQU(constant(byteSwap), swap)
	var streams [lanes]*shaStream
	for i := range streams {
		s := &shaStream{GP64(), GP64(), XMM(), XMM(), XMM(), Mem{Base: locals, Disp: i * localBytes}}
		locate := func(list, address reg.GPVirtual) {
			MOVL(Mem{Base: list, Disp: 4 * i}, address.As32())
			IMULQ(size, address)
			ADDQ(buf, address)
		}
		locate(indices, s.data)
		locate(later, s.next)
		VMOVDQU(constant(initialPacked), s.abef)
		VMOVDQU(constant(initialPacked+16), s.cdgh)
		streams[i] = s
	}
	each := func(do func(s *shaStream)) {
		for _, s := range streams {
			do(s)
		}
	}
	// block runs 64 rounds. rounds does four of them.
	block := func(rounds func(quad int)) {
		each(func(s *shaStream) {
			VMOVDQA(s.abef, s.saved(0))
			VMOVDQA(s.cdgh, s.saved(1))
		})
		for quad := range 16 {
			rounds(quad)
		}
		each(func(s *shaStream) {
			VPADDD(s.saved(0), s.abef, s.abef)
			VPADDD(s.saved(1), s.cdgh, s.cdgh)
		})
	}
	schedule := func(s *shaStream, quad int) {
		if quad < 4 {
			VMOVDQU(Mem{Base: s.data, Disp: 16 * quad}, s.latest)
			VPSHUFB(swap, s.latest, s.latest)
		} else {
			next := XMM()
			VMOVDQA(s.words(quad-4), next)
			SHA256MSG1(s.words(quad-3), next)
			VPALIGNR(Imm(4), s.words(quad-2), s.latest, scratch)
			VPADDD(scratch, next, next)
			SHA256MSG2(s.latest, next)
			VMOVDQA(next, s.latest)
		}
		if quad < 14 {
			VMOVDQA(s.latest, s.words(quad))
		}
	}

	Label("block")
	block(func(quad int) {
		each(func(s *shaStream) {
			if quad == 0 {
				schedule(s, 0)
			}
			VPADDD(constant(roundConstants+16*quad), s.latest, reg.X0)
			SHA256RNDS2(reg.X0, s.abef, s.cdgh)
			VPSHUFD(Imm(0x0e), reg.X0, reg.X0)
			if quad < 15 {
				schedule(s, quad+1)
			}
			SHA256RNDS2(reg.X0, s.cdgh, s.abef)
		})
	})
	each(func(s *shaStream) {
		PREFETCHT0(Mem{Base: s.next})
		ADDQ(Imm(64), s.data)
		ADDQ(Imm(64), s.next)
	})
	SUBQ(Imm(64), size)
	JNZ(LabelRef("block"))
	block(func(quad int) {
		VMOVQ(constant(paddingRounds+16*quad), reg.X0)
		each(func(s *shaStream) { SHA256RNDS2(reg.X0, s.abef, s.cdgh) })
		VMOVQ(constant(paddingRounds+16*quad+8), reg.X0)
		each(func(s *shaStream) { SHA256RNDS2(reg.X0, s.cdgh, s.abef) })
	})

	out := pointer("out")
	for i, s := range streams {
		// From the lowest word up, the registers hold FEBA and HGDC.
		MOVO(s.cdgh, scratch)
		PUNPCKHQDQ(s.abef, scratch)
		PUNPCKLQDQ(s.abef, s.cdgh)
		for half, v := range []reg.VecVirtual{scratch, s.cdgh} {
			PSHUFD(Imm(0x1b), v, v)
			PSHUFB(swap, v)
			MOVOU(v, Mem{Base: out, Disp: 32*i + 16*half})
		}
	}
	RET()
}
