package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// sha8Lanes hashes eight messages, one in each 32-bit lane of AVX2's registers. It is for
// CPUs without the SHA extensions. With only sixteen registers, the schedule stays in memory.
func sha8Lanes() {
	const lanes, vector = 8, 32
	declareSHA("sum8", "hashes eight messages with AVX2.")
	buf, size, indices, later, c := pointer("buf"), pointer("size"), pointer("indices"), pointer("later"), pointer("constants")
	broadcast := func(offset int) reg.VecVirtual {
		v := YMM()
		VPBROADCASTD(Mem{Base: c, Disp: offset}, v)
		return v
	}
	swapBytes := func(vectors []reg.VecVirtual) {
		swap := YMM()
		VBROADCASTI128(Mem{Base: c, Disp: byteSwap}, swap)
		for _, v := range vectors {
			VPSHUFB(swap, v, v)
		}
	}
	locals := GP64()
	LEAQ(AllocLocal((16+8+1)*vector).Offset(vector-1), locals)
	ANDQ(I8(-vector), locals)
	word := func(round int) Mem { return Mem{Base: locals, Disp: round % 16 * vector} }
	saved := func(i int) Mem { return Mem{Base: locals, Disp: (16 + i) * vector} }
	for i := range 8 {
		VMOVDQA(broadcast(initialState+4*i), saved(i))
	}
	// block runs 64 rounds on the saved state. feed adds a round's word and constant to h.
	block := func(feed func(round int, h reg.VecVirtual)) []reg.VecVirtual {
		state := make([]reg.VecVirtual, 8)
		for i := range state {
			state[i] = YMM()
			VMOVDQA(saved(i), state[i])
		}
		differ := binary(VPXOR, state[1], state[2]) // b and c, which were a and b a round before
		for round := range 64 {
			at := func(letter int) reg.VecVirtual { return state[(64+letter-round)%8] }
			d, h := at(3), at(7)
			feed(round, h)
			VPADDD(binary(VPXOR, binary(VPAND, binary(VPXOR, at(5), at(6)), at(4)), at(6)), h, h)
			VPADDD(rotations(at(4), 6, 11, 25, true), h, h)
			VPADDD(h, d, d)
			next := binary(VPXOR, at(0), at(1))
			VPADDD(binary(VPXOR, binary(VPAND, next, differ), at(1)), h, h)
			VPADDD(rotations(at(0), 2, 13, 22, true), h, h)
			differ = next
		}
		for i, v := range state {
			VPADDD(saved(i), v, v)
			VMOVDQA(v, saved(i))
		}
		return state
	}

	left := GP64()
	MOVQ(size, left)
	Label("block")
	locate := func(list reg.GPVirtual, lane int) Mem {
		offset := GP64()
		MOVL(Mem{Base: list, Disp: 4 * lane}, offset.As32())
		IMULQ(size, offset)
		return Mem{Base: buf, Index: offset, Scale: 1}
	}
	for half := range 2 {
		rows := make([]reg.VecVirtual, lanes)
		for lane := range rows {
			rows[lane] = YMM()
			if VMOVDQU(locate(indices, lane).Offset(half*vector), rows[lane]); half == 0 {
				PREFETCHT0(locate(later, lane))
			}
		}
		swapBytes(rows)
		transposeEight(rows)
		for i, v := range rows {
			VMOVDQA(v, word(half*lanes+i))
		}
	}
	load := func(at Mem) reg.VecVirtual {
		v := YMM()
		VMOVDQA(at, v)
		return v
	}
	block(func(round int, h reg.VecVirtual) {
		w := load(word(round))
		if round >= 16 {
			VPADDD(rotations(load(word(round-15)), 7, 18, 3, false), w, w)
			VPADDD(word(round-7), w, w)
			VPADDD(rotations(load(word(round-2)), 17, 19, 10, false), w, w)
			VMOVDQA(w, word(round))
		}
		VPADDD(w, h, h)
		VPADDD(broadcast(roundConstants+4*round), h, h)
	})
	ADDQ(Imm(64), buf)
	SUBQ(Imm(64), left)
	JNZ(LabelRef("block"))
	state := block(func(round int, h reg.VecVirtual) { VPADDD(broadcast(paddingRounds+4*round), h, h) })

	swapBytes(state)
	transposeEight(state)
	out := pointer("out")
	for lane, digest := range state {
		VMOVDQU(digest, Mem{Base: out, Disp: vector * lane})
	}
	VZEROUPPER()
	RET()
}

func binary(op func(a, b, result Op), a, b reg.VecVirtual) reg.VecVirtual {
	result := YMM()
	op(a, b, result)
	return result
}

// rotations is two rotations of x and a third rotation or shift, XORed. AVX2 can only shift.
func rotations(x reg.VecVirtual, first, second, third uint64, rotateThird bool) reg.VecVirtual {
	sum := YMM()
	VPSRLD(Imm(third), x, sum)
	add := func(shift func(...Op), bits uint64) {
		part := YMM()
		shift(Imm(bits), x, part)
		VPXOR(part, sum, sum)
	}
	for _, bits := range []uint64{first, second} {
		add(VPSRLD, bits)
		add(VPSLLD, 32-bits)
	}
	if rotateThird {
		add(VPSLLD, 32-third)
	}
	return sum
}

// transposeEight replaces eight rows of eight words by the columns.
func transposeEight(rows []reg.VecVirtual) {
	halves := func(selector uint64) func(...Op) {
		return func(ops ...Op) { VPERM2I128(Imm(selector), ops[0], ops[1], ops[2]) }
	}
	transposeQuads(rows, YMM)
	mixRows(rows, YMM, 4, halves(0x20), halves(0x31))
}
