package lab

import (
	"fmt"
	"testing"

	"github.com/spar-node/spar/cmt"
)

// BenchmarkCodec runs what `cmt bench` runs, so that it can be profiled. The largest
// size needs 12 GiB.
func BenchmarkCodec(b *testing.B) {
	for _, p := range []cmt.Params{cmt.DefaultParams(), cmt.TunedParams()} {
		for _, mebibytes := range []int{1, 4, 16, 64, 1024} {
			b.Run(fmt.Sprintf("%dB/%dMiB", p.SymbolSize, mebibytes), func(b *testing.B) {
				for b.Loop() {
					t, err := Bench(p, mebibytes<<20)
					if err != nil {
						b.Fatal(err)
					}
					b.ReportMetric(t.Build/t.Yardstick, "build-Y")
					b.ReportMetric(t.DecodeSymbols/t.Yardstick, "symbols-Y")
					b.ReportMetric(t.Decode/t.Yardstick, "layers-Y")
				}
			})
		}
	}
}
