package xor

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/spar-node/spar/internal/coding/memory"
)

// BenchmarkRandomReads is the floor of decoding: sums of 8 random symbols, with no
// planning or hashing, in the base layers of a 64 MiB and of a 1 GiB block.
func BenchmarkRandomReads(b *testing.B) {
	const width, terms, sums = 256, 8, 1 << 20
	for _, mebibytes := range []int{256, 4096} {
		b.Run(fmt.Sprint(mebibytes, "MiB"), func(b *testing.B) {
			layer := memory.Dirty(mebibytes << 20)
			clear(layer)
			symbols, random := len(layer)/width, rand.New(rand.NewPCG(1, 1))
			var program Program
			for range sums {
				for range terms {
					program = append(program, random.Int32N(int32(symbols)))
				}
				program = program.Sum(0)
			}
			for b.Loop() {
				if Run(Check, Whole(layer, width), program, symbols) >= 0 {
					b.Fatal("zeros did not sum to zero")
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*sums*terms), "ns/read")
		})
	}
}
