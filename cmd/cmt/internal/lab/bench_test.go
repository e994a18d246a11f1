package lab

import (
	"strconv"
	"testing"
)

// BenchmarkCodec runs what `cmt bench` runs, so that it can be profiled. The largest
// size needs 12 GiB.
func BenchmarkCodec(b *testing.B) {
	for _, mebibytes := range []int{1, 4, 16, 64, 1024} {
		b.Run(strconv.Itoa(mebibytes)+"MiB", func(b *testing.B) {
			for b.Loop() {
				t, err := Bench(mebibytes << 20)
				if err != nil {
					b.Fatal(err)
				}
				b.ReportMetric(t.Build/t.Yardstick, "build-Y")
				b.ReportMetric(t.Decode/t.Yardstick, "decode-Y")
			}
		})
	}
}
