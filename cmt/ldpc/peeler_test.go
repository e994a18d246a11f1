package ldpc

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

// wideCode has equations, and symbols, with more edges than a drawn code.
func wideCode(t *testing.T, random *rand.Rand) *Code {
	const k, m = 300, 60
	equations := make([][]int, m)
	for e := range equations {
		equations[e] = append(random.Perm(k)[:1+random.IntN(maxEquation-1)], k+e)
	}
	equations[0] = append(random.Perm(k)[:maxEquation], k)
	if _, err := New(k+m, equations); err == nil {
		t.Error("accepted an equation that is too long to count")
	}
	equations[0] = equations[0][1:]
	code, err := New(k+m, equations)
	if err != nil {
		t.Fatal(err)
	}
	return code
}

func TestPeelingRecoversAllButAStoppingSet(t *testing.T) {
	const size = 70
	random := rand.New(rand.NewPCG(3, 3))
	for _, code := range []*Code{draw(t, "peel", 256, 64), draw(t, "peel", 2048, 1024), draw(t, "peel", 16384, 2048), wideCode(t, random)} {
		n := code.N()
		want := make([]byte, n*size)
		_, _ = rand.NewChaCha8([32]byte{2}).Read(want)
		code.Encode(want)
		layer, known, order := bytes.Repeat([]byte{7}, n*size), make([]bool, n), random.Perm(n)
		give := func(symbol int) {
			copy(layer[symbol*size:][:size], want[symbol*size:])
			known[symbol] = true
		}
		for _, symbol := range order[:n/4] {
			give(symbol)
		}
		peeler, recovered := code.NewPeeler(known), 0
		for part := range slices.Chunk(order, n/40) {
			for _, symbol := range part {
				give(symbol)
				peeler.Learn(symbol)
			}
			symbols, equations := peeler.Peel(layer)
			for i, symbol := range widen(symbols) {
				if known[symbol] || !slices.Contains(code.Equation(int(equations[i])), symbol) || !bytes.Equal(layer[symbol*size:][:size], want[symbol*size:][:size]) {
					t.Fatalf("n=%d: symbol %d was not rightly recovered", n, symbol)
				}
				known[symbol], recovered = true, recovered+1
			}
			missing := slices.DeleteFunc(slices.Clone(order), func(symbol int) bool { return known[symbol] })
			if len(missing) != peeler.Missing() || len(missing) > 0 && !code.IsStoppingSet(missing) || peeler.Check(layer) >= 0 {
				t.Fatalf("n=%d: stopped with %d symbols missing, or found a fault", n, len(missing))
			}
		}
		if recovered == 0 {
			t.Errorf("n=%d: nothing was recovered", n)
		}
		bad := random.IntN(n)
		layer[bad*size+size-1]++
		if got, want := code.NewPeeler(known).Check(layer), slices.Min(code.EquationsOf(bad)); got != want {
			t.Errorf("n=%d: equation %d is said to be the first that is broken, want %d", n, got, want)
		}
	}
}
