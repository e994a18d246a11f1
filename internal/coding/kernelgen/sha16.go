package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// Truth tables for VPTERNLOGD, whose destination is the first input.
const (
	xor3     = 0x96
	choose   = 0xca
	majority = 0xe8
)

// sha16Lanes hashes sixteen messages, one in each 32-bit lane of AVX-512's registers.
func sha16Lanes() {
	declareSHA("sum16", "hashes sixteen messages with AVX-512.")
	buf, size, indices, c := pointer("buf"), pointer("size"), pointer("indices"), pointer("constants")
	constant := func(offset int) Mem { return Mem{Base: c, Disp: offset} }
	saved := AllocLocal(8 * 64)
	var state [8]reg.VecVirtual
	for i := range state {
		state[i] = ZMM()
		VPBROADCASTD(constant(initialState+4*i), state[i])
	}
	// block runs 64 rounds. feed adds a round's word and constant to h. After a
	// multiple of eight rounds the names are back at their registers.
	block := func(feed func(round int, h reg.VecVirtual)) {
		for i, v := range state {
			VMOVDQU32(v, saved.Offset(64*i))
		}
		for round := range 64 {
			at := func(letter int) reg.VecVirtual { return state[(64+letter-round)%8] }
			d, h := at(3), at(7)
			feed(round, h)
			VPADDD(ternary(choose, at(4), at(5), at(6)), h, h)
			VPADDD(sigma(at(4), 6, 11, 25, VPRORD), h, h)
			VPADDD(h, d, d)
			VPADDD(ternary(majority, at(0), at(1), at(2)), h, h)
			VPADDD(sigma(at(0), 2, 13, 22, VPRORD), h, h)
		}
		for i, v := range state {
			VPADDD(saved.Offset(64*i), v, v)
		}
	}
	swapBytes := func(vectors []reg.VecVirtual) {
		swap := ZMM()
		VBROADCASTI32X4(constant(byteSwap), swap)
		for _, v := range vectors {
			VPSHUFB(swap, v, v)
		}
	}

	left, later := GP64(), pointer("later")
	MOVQ(size, left)
	Label("block")
	w := make([]reg.VecVirtual, 16)
	for lane := range w {
		offset := GP64()
		MOVL(Mem{Base: indices, Disp: 4 * lane}, offset.As32())
		IMULQ(size, offset)
		w[lane] = ZMM()
		VMOVDQU32(Mem{Base: buf, Index: offset, Scale: 1}, w[lane])
		MOVL(Mem{Base: later, Disp: 4 * lane}, offset.As32())
		IMULQ(size, offset)
		PREFETCHT0(Mem{Base: buf, Index: offset, Scale: 1})
	}
	swapBytes(w)
	transpose(w)
	block(func(round int, h reg.VecVirtual) {
		word := w[round%16]
		if round >= 16 {
			VPADDD(sigma(w[(round-15)%16], 7, 18, 3, VPSRLD), word, word)
			VPADDD(w[(round-7)%16], word, word)
			VPADDD(sigma(w[(round-2)%16], 17, 19, 10, VPSRLD), word, word)
		}
		VPADDD_BCST(constant(roundConstants+4*round), h, h)
		VPADDD(word, h, h)
	})
	ADDQ(Imm(64), buf)
	SUBQ(Imm(64), left)
	JNZ(LabelRef("block"))
	block(func(round int, h reg.VecVirtual) { VPADDD_BCST(constant(paddingRounds+4*round), h, h) })

	// With the state given twice, each row of the transpose starts with one digest.
	swapBytes(state[:])
	rows := append(state[:], state[:]...)
	transpose(rows)
	out := pointer("out")
	for lane, row := range rows {
		VEXTRACTI64X4(Imm(0), row, Mem{Base: out, Disp: 32 * lane})
	}
	VZEROUPPER()
	RET()
}

func ternary(table uint64, a, b, c reg.VecVirtual) reg.VecVirtual {
	result := ZMM()
	VMOVDQA32(a, result)
	VPTERNLOGD(Imm(table), c, b, result)
	return result
}

// sigma is two rotations of x and a third rotation or shift, XORed.
func sigma(x reg.VecVirtual, first, second, third uint64, last func(...Op)) reg.VecVirtual {
	a, b, c := ZMM(), ZMM(), ZMM()
	VPRORD(Imm(first), x, a)
	VPRORD(Imm(second), x, b)
	last(Imm(third), x, c)
	VPTERNLOGD(Imm(xor3), c, b, a)
	return a
}

// transpose replaces sixteen rows of sixteen words by the columns.
func transpose(rows []reg.VecVirtual) {
	quarters := func(selector uint64) func(...Op) {
		return func(ops ...Op) { VSHUFI32X4(Imm(selector), ops[0], ops[1], ops[2]) }
	}
	transposeQuads(rows, ZMM)
	mixRows(rows, ZMM, 4, quarters(0x88), quarters(0xdd))
	mixRows(rows, ZMM, 8, quarters(0x88), quarters(0xdd))
}

// transposeQuads transposes each square of four by four words.
func transposeQuads(rows []reg.VecVirtual, register func() reg.VecVirtual) {
	mixRows(rows, register, 1, VPUNPCKLDQ, VPUNPCKHDQ)
	mixRows(rows, register, 2, VPUNPCKLQDQ, VPUNPCKHQDQ)
	for i := 0; i < len(rows); i += 4 {
		rows[i+1], rows[i+2] = rows[i+2], rows[i+1]
	}
}

// mixRows mixes the rows that are a distance apart.
func mixRows(rows []reg.VecVirtual, register func() reg.VecVirtual, distance int, low, high func(...Op)) {
	for i := range rows {
		if i&distance == 0 {
			a, b := rows[i], rows[i+distance]
			rows[i], rows[i+distance] = register(), register()
			low(b, a, rows[i])
			high(b, a, rows[i+distance])
		}
	}
}
