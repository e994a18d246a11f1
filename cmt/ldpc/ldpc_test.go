package ldpc

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func draw(t *testing.T, name string, n, k int) *Code {
	t.Helper()
	code, err := Draw([]byte(name), n, k)
	if err != nil {
		t.Fatal(err)
	}
	return code
}

func widen(list []int32) []int {
	var out []int
	for _, v := range list {
		out = append(out, int(v))
	}
	return out
}

// brokenEquations evaluates the equations byte by byte, through the look-up and
// not the matrix that Encode used.
func brokenEquations(code *Code, layer []byte) int {
	size, broken := len(layer)/code.N(), 0
	for e := range code.N() - code.K() {
		sum := make([]byte, size)
		for _, symbol := range code.Equation(e) {
			for i := range sum {
				sum[i] ^= layer[symbol*size+i]
			}
		}
		if !bytes.Equal(sum, make([]byte, size)) {
			broken++
		}
	}
	return broken
}

func TestEveryEquationHoldsAfterEncoding(t *testing.T) {
	type shape struct{ n, k, size int }
	shapes := []shape{{2048, 1024, 1}, {4096, 512, 65}, {3072, 1152, 200}, {512, 192, 7}, {32, 16, 128}, {256, 64, 70_000}, {4096, 1024, 12_000}}
	for n := 256; n <= 1<<17; n *= 2 {
		shapes = append(shapes, shape{n, n / 4, 256})
	}
	for _, s := range shapes {
		t.Run(fmt.Sprint(s), func(t *testing.T) {
			code := draw(t, "encode", s.n, s.k)
			layer := make([]byte, s.n*s.size) // the parity starts as junk
			_, _ = rand.NewChaCha8([32]byte{1}).Read(layer)
			data := slices.Clone(layer[:s.k*s.size])
			code.Encode(layer)
			if !bytes.HasPrefix(layer, data) {
				t.Error("encoding changed the data")
			}
			if broken := brokenEquations(code, layer); broken != 0 {
				t.Errorf("%d equations do not hold", broken)
			}
			layer[0] ^= 1
			if got, want := brokenEquations(code, layer), len(code.EquationsOf(0)); got != want {
				t.Errorf("a flipped bit broke %d equations, want %d", got, want)
			}
		})
	}
}

func TestLookUpAgreesWithTheBuiltCode(t *testing.T) {
	for n := 256; n <= 1<<15; n *= 2 {
		code := draw(t, "lookup", n, n/4)
		matrix := code.Matrix()
		for e := range n - n/4 {
			got := code.Equation(e)
			if !slices.Equal(got, widen(matrix.Equation(e))) || len(got) > 8 {
				t.Fatalf("n=%d: equation %d is %v, built as %v", n, e, got, matrix.Equation(e))
			}
		}
		for symbol := range n {
			got := slices.Sorted(slices.Values(code.EquationsOf(symbol)))
			if !slices.Equal(got, widen(matrix.EquationsOf(symbol))) || len(got) < 4 || len(got) > 6 {
				t.Fatalf("n=%d: symbol %d is in %v, built as %v", n, symbol, got, matrix.EquationsOf(symbol))
			}
		}
	}
}

func TestLookUpDoesNotBuildTheCode(t *testing.T) {
	code := draw(t, "huge", 1<<24, 1<<22)
	code.graph = func() *graph { panic("the code was built") }
	const e = 9_999_999
	for _, symbol := range code.Equation(e) {
		if !slices.Contains(code.EquationsOf(symbol), e) {
			t.Errorf("symbol %d does not list equation %d", symbol, e)
		}
	}
}

func TestTheSeedFixesTheCode(t *testing.T) {
	equation := func(name string) []int { return draw(t, name, 4096, 1024).Equation(3000) }
	if first, again := equation("a"), equation("a"); !slices.Equal(first, again) {
		t.Error("one seed gave two codes")
	}
	if slices.Equal(equation("a"), equation("b")) {
		t.Error("two seeds gave one code")
	}
}

func TestBadShapesAreRefused(t *testing.T) {
	for _, s := range [][2]int{{256, 0}, {256, 256}, {256, 100}, {256, 192}, {4100, 1025}, {1 << 29, 1 << 27}, {2, 1}} {
		if _, err := Draw(nil, s[0], s[1]); err == nil {
			t.Errorf("drew a %v code", s)
		}
	}
	for _, equations := range [][][]int{{{0, 4}}, {{0, -1}}, {{3, 3}}, {{0}, {1}, {2}, {3}}} {
		if _, err := New(4, equations); err == nil {
			t.Errorf("accepted %v", equations)
		}
	}
	for _, equations := range [][][]int{{{0, 2, 3}, {1, 2, 3}}, {{0, 2}, {1, 2}}, {{0, 1}, {2, 3}}} {
		if _, err := New(4, equations); !errors.Is(err, ErrSingular) {
			t.Errorf("%v: got %v, want ErrSingular", equations, err)
		}
	}
}
