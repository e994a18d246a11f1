package main

import (
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/spar-node/spar/cmt"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// timed starts without free memory at hand, as a new process does.
func timed(work func()) float64 {
	debug.FreeOSMemory()
	start := time.Now()
	work()
	return time.Since(start).Seconds()
}

func writeDurably(path string, data []byte) {
	file := Must(os.Create(path))
	Must(file.Write(data))
	Check(errors.Join(file.Sync(), file.Close()))
}

// BenchmarkFiles sets encode and decode of 64 MiB against the codec, with its codes ready,
// plus reading and writing as many bytes in the plainest way.
func BenchmarkFiles(b *testing.B) {
	for name, p := range map[string]cmt.Params{"--tuned=false": cmt.DefaultParams(), "--tuned": cmt.TunedParams()} {
		b.Run(name, func(b *testing.B) {
			file, dir, out := randomFile(b, 64<<20)
			command := func(args ...string) float64 {
				return timed(func() {
					if code, status := execute(b.Context(), nil, io.Discard, args...); code != 0 {
						b.Fatal(status)
					}
				})
			}
			tree := Must(cmt.Build(p, Must(os.ReadFile(file))))
			layers, bare := tree.Commitment().Layers(), b.TempDir()
			path := func(layer int) string { return filepath.Join(bare, string(rune('a'+layer))) }
			present := make([][]bool, len(layers))
			for layer, shape := range layers {
				for _, rank := range rand.New(rand.NewPCG(1, uint64(shape.N))).Perm(shape.N) {
					present[layer] = append(present[layer], rank >= shape.N*2/5)
				}
			}
			var encode, decode, bareEncode, bareDecode float64
			for b.Loop() {
				encode += command("encode", file, "--out", dir, name)
				command("erase", dir, "--fraction", "0.4")
				decode += command("decode", dir, "--out", out)
				bareEncode += timed(func() {
					tree = Must(cmt.Build(p, Must(os.ReadFile(file))))
					for layer := range layers {
						writeDurably(path(layer), tree.Layer(layer))
					}
				})
				bareDecode += timed(func() {
					decoder := tree.Commitment().NewDecoder()
					for layer := range layers {
						Check(decoder.AddLayer(layer, Must(os.ReadFile(path(layer))), slices.Clone(present[layer])))
					}
					writeDurably(out, Must(decoder.Decode()).Data())
				})
			}
			b.ReportMetric(encode/float64(b.N), "encode-s")
			b.ReportMetric(decode/float64(b.N), "decode-s")
			b.ReportMetric(encode/bareEncode, "encode/bare")
			b.ReportMetric(decode/bareDecode, "decode/bare")
		})
	}
}
