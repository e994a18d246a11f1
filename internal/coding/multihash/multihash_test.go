package multihash

import (
	"crypto/sha256"
	"math/rand/v2"
	"testing"
)

func everyPath() map[string][]path {
	choices := map[string][]path{"crypto/sha256": nil, "all": vectorPaths()}
	for _, p := range vectorPaths() {
		choices[p.name] = []path{p}
	}
	return choices
}

func TestEveryPathAgreesWithTheStandardLibrary(t *testing.T) {
	if len(paths) != len(vectorPaths()) {
		t.Error("a kernel failed its check at start-up")
	}
	for name, paths := range everyPath() {
		t.Log(name)
		random := rand.New(rand.NewPCG(1, 1))
		for _, size := range []int{1, 64, 100, 128, 256, 4096} {
			buf := make([]byte, 50*size+1)[1:] // unaligned
			_, _ = rand.NewChaCha8([32]byte{}).Read(buf)
			var indices []int32
			for range 40 {
				indices = append(indices, random.Int32N(50))
				out := make([][32]byte, len(indices))
				newHasher(size, paths).Sum(out, buf, indices)
				for i, index := range indices {
					if out[i] != sha256.Sum256(buf[int(index)*size:][:size]) {
						t.Fatalf("%s: message %d of %d, of %d bytes", name, i, len(indices), size)
					}
				}
			}
		}
	}
}

func BenchmarkSymbol(b *testing.B) {
	buf, out, indices := make([]byte, 256*64), make([][32]byte, 64), make([]int32, 64)
	for name, paths := range everyPath() {
		b.Run(name, func(b *testing.B) {
			h := newHasher(256, paths)
			for b.Loop() {
				h.Sum(out, buf, indices)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(indices)), "ns/symbol")
		})
	}
}
