package xor

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

const symbols = 40

var widths = []int{1, 63, 64, 128, 192, 256, 257, 448, 700}

// randomStripe sets so many bits. A gap of 0 or 64 keeps cache lines whole.
func randomStripe(random *rand.Rand, width, bits int) Stripe {
	stride := width + []int{0, 3, 64}[random.IntN(3)]
	s := Stripe{make([]byte, symbols*stride), stride, width}
	for range bits {
		s.Buf[random.IntN(len(s.Buf))] ^= 1 << random.IntN(8)
	}
	return s
}

func (s Stripe) clone() Stripe { return Stripe{bytes.Clone(s.Buf), s.Stride, s.Width} }

// reference runs a program one byte at a time.
func reference(mode Mode, s Stripe, program Program) int {
	sum := make([]byte, s.Width)
	for _, word := range program {
		for i := range sum {
			switch {
			case word >= 0:
				sum[i] ^= s.At(int(word))[i]
			case mode == Set:
				s.At(int(^word))[i], sum[i] = sum[i], 0
			case mode == Add:
				s.At(int(^word))[i], sum[i] = s.At(int(^word))[i]^sum[i], 0
			case sum[i] != 0:
				return int(^word)
			}
		}
	}
	return -1
}

func TestAWrongKernelFailsTheTrialAtStartUp(t *testing.T) {
	if len(paths) != len(vectorPaths())+1 {
		t.Error("a path failed its trial")
	}
	for _, p := range vectorPaths() {
		p.kernels[1].program[Add] = p.kernels[1].program[Set]
		if bytes.Equal(p.trial(), portable.trial()) {
			t.Errorf("%s passes with a wrong kernel", p.name)
		}
	}
}

func TestEveryPathRunsProgramsLikeTheReference(t *testing.T) {
	for _, p := range paths {
		t.Log(p.name)
		random := rand.New(rand.NewPCG(1, 1))
		for trial := range 1500 {
			mode := Mode(trial / len(widths) % 3)
			// Checks get one bit, so that they fail at any sum and in any byte.
			s := randomStripe(random, widths[trial%len(widths)], []int{Set: 5000, Add: 5000, Check: 1}[mode])
			sums, longest := random.IntN(30), 12
			switch trial % 50 {
			case 0:
				sums = chunk / 2
			case 1:
				sums, longest = 3, 2*chunk
			}
			var program Program
			for range sums {
				for range random.IntN(longest) {
					program = append(program, random.Int32N(symbols))
				}
				program = program.Sum(random.Int32N(symbols))
			}
			twin := s.clone()
			if got, want := p.run(mode, s, program, random.IntN(2) == 0), reference(mode, twin, program); got != want || !bytes.Equal(s.Buf, twin.Buf) {
				t.Fatalf("%s, mode %d, width %d: label %d, want %d, or other bytes", p.name, mode, s.Width, got, want)
			}
		}
	}
}

func TestEveryPathPairsSymbols(t *testing.T) {
	for _, p := range paths {
		random := rand.New(rand.NewPCG(2, 2))
		for trial := range 500 {
			how, width, count := pairing(trial/len(widths)%3), widths[trial%len(widths)], random.IntN(symbols+1)
			dst, src := randomStripe(random, width, 5000), randomStripe(random, width, 5000)
			want := dst.clone()
			for symbol := range count {
				for i, v := range src.At(symbol) {
					if how == adding {
						v ^= want.At(symbol)[i]
					}
					want.At(symbol)[i] = v
				}
			}
			if p.pairwise(how, dst, src, count); !bytes.Equal(dst.Buf, want.Buf) {
				t.Fatalf("%s, pairing %d, width %d", p.name, how, width)
			}
		}
	}
}
