package xor

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

// reference does a batch one byte at a time.
func reference(b batch) int {
	for step, pick := range b.picks {
		sum := make([]byte, b.src.Width)
		for _, symbol := range b.lists.Items[b.lists.From[pick]:b.lists.To[pick]] {
			for i, v := range b.src.At(int(symbol)) {
				sum[i] ^= v
			}
		}
		for i, target := 0, b.dst.At(int(b.targets[step])); i < len(sum); i++ {
			switch {
			case b.mode == Set:
				target[i] = sum[i]
			case b.mode == Add:
				target[i] ^= sum[i]
			case sum[i] != 0:
				return step
			}
		}
	}
	return len(b.picks)
}

func TestEveryPathAgreesWithTheReference(t *testing.T) {
	for _, p := range paths {
		t.Log(p.name)
		random := rand.New(rand.NewPCG(1, 1))
		for trial := range 1500 {
			const symbols = 40
			width := []int{1, 63, 64, 128, 192, 256, 257, 448, 700}[trial%9]
			stripe := Stripe{make([]byte, symbols*(width+3)), width + 3, width}
			b := batch{mode: Mode(trial / 9 % 3), dst: stripe, src: stripe, far: trial%2 == 0}
			// Checks get few bits, so that they fail at any step and in any byte.
			for range []int{Set: 5000, Add: 5000, Check: 1}[b.mode] {
				stripe.Buf[random.IntN(len(stripe.Buf))] ^= 1 << random.IntN(8)
			}
			steps := 1 + random.IntN(30)
			for range steps {
				b.lists.From = append(b.lists.From, int32(len(b.lists.Items)))
				for range random.IntN(10) {
					b.lists.Items = append(b.lists.Items, random.Int32N(symbols))
				}
				b.lists.To = append(b.lists.To, int32(len(b.lists.Items)))
				b.picks, b.targets = append(b.picks, random.Int32N(int32(steps))), append(b.targets, random.Int32N(symbols))
			}
			twin := b
			twin.src.Buf = bytes.Clone(stripe.Buf)
			twin.dst = twin.src
			if got, want := b.run(p), reference(twin); got != want || !bytes.Equal(b.src.Buf, twin.src.Buf) {
				t.Fatalf("%s, mode %d, width %d: %d steps, want %d, or other bytes", p.name, b.mode, width, got, want)
			}
		}
	}
}
