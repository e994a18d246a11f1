package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// Both SHA-256 kernels hash messages of the same whole number of blocks. The last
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
	TEXT(name, 0, "func(out *[32]byte, buf *byte, size int, indices *int32, constants *uint32)")
	Doc(name + " " + doc)
	Pragma("noescape")
}

// A shaStream is one message in the registers of the SHA extensions.
type shaStream struct {
	data       reg.GPVirtual
	abef, cdgh reg.VecVirtual
	schedule   [4]reg.VecVirtual
	saved      Mem
}

// shaExtensions interleaves two messages, since each round must wait for the last
// and would leave the unit half idle.
func shaExtensions() {
	declareSHA("sum2", "hashes two messages with the SHA extensions.")
	buf, size, indices, c := pointer("buf"), pointer("size"), pointer("indices"), pointer("constants")
	constant := func(offset int) Mem { return Mem{Base: c, Disp: offset} }
	swap, scratch := XMM(), XMM()
	MOVOU(constant(byteSwap), swap)
	var streams [2]*shaStream
	for i := range streams {
		s := &shaStream{GP64(), XMM(), XMM(), [4]reg.VecVirtual{XMM(), XMM(), XMM(), XMM()}, AllocLocal(32)}
		MOVL(Mem{Base: indices, Disp: 4 * i}, s.data.As32())
		IMULQ(size, s.data)
		ADDQ(buf, s.data)
		MOVOU(constant(initialPacked), s.abef)
		MOVOU(constant(initialPacked+16), s.cdgh)
		streams[i] = s
	}
	// block runs 64 rounds. load puts four rounds' words plus constants in X0.
	block := func(load func(s *shaStream, quad int)) {
		for _, s := range streams {
			MOVOU(s.abef, s.saved)
			MOVOU(s.cdgh, s.saved.Offset(16))
		}
		for quad := range 16 {
			for _, s := range streams {
				load(s, quad)
				SHA256RNDS2(reg.X0, s.abef, s.cdgh)
				PSHUFD(Imm(0x0e), reg.X0, reg.X0)
				SHA256RNDS2(reg.X0, s.cdgh, s.abef)
			}
		}
		for _, s := range streams {
			MOVOU(s.saved, scratch)
			PADDD(scratch, s.abef)
			MOVOU(s.saved.Offset(16), scratch)
			PADDD(scratch, s.cdgh)
		}
	}

	Label("block")
	block(func(s *shaStream, quad int) {
		w := func(back int) reg.VecVirtual { return s.schedule[(quad+4-back)%4] }
		if quad < 4 {
			MOVOU(Mem{Base: s.data, Disp: 16 * quad}, w(0))
			PSHUFB(swap, w(0))
		} else {
			SHA256MSG1(w(3), w(4))
			MOVO(w(1), scratch)
			PALIGNR(Imm(4), w(2), scratch)
			PADDD(scratch, w(4))
			SHA256MSG2(w(1), w(4))
		}
		MOVOU(constant(roundConstants+16*quad), reg.X0)
		PADDD(w(0), reg.X0)
	})
	for _, s := range streams {
		ADDQ(Imm(64), s.data)
	}
	SUBQ(Imm(64), size)
	JNZ(LabelRef("block"))
	block(func(_ *shaStream, quad int) { MOVOU(constant(paddingRounds+16*quad), reg.X0) })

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
