package main

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spar-node/spar/cmd/internal/cli"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// run runs cmt, and requires an exit code and some words of its output.
func run(t *testing.T, code int, words string, args ...string) {
	t.Helper()
	var output bytes.Buffer
	root := newRoot()
	root.SetArgs(args)
	root.SetOut(&output)
	root.SetErr(&output)
	if got := cli.Execute(t.Context(), root); got != code || !strings.Contains(output.String(), words) {
		t.Fatalf("cmt %v: exit %d, want %d and %q in:\n%s", args, got, code, words, &output)
	}
}

func randomFile(t testing.TB, size int) (file, dir, out string) {
	base, data := t.TempDir(), make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	file = filepath.Join(base, "in")
	Check(os.WriteFile(file, data, 0o644))
	return file, filepath.Join(base, "tree"), filepath.Join(base, "out")
}

func roundTrip(t *testing.T, file, dir, out string, flags ...string) {
	t.Helper()
	run(t, 0, "encoded", append([]string{"encode", file, "--out", dir}, flags...)...)
	run(t, 0, "available: 35 samples", "sample", dir)
	run(t, 0, "left", "erase", dir, "--fraction", "0.4")
	run(t, 0, "decoded", "decode", dir, "--out", out)
	if !bytes.Equal(Must(os.ReadFile(file)), Must(os.ReadFile(out))) {
		t.Fatal("other bytes came back")
	}
}

func TestMainnetBlockSurvivesErasure(t *testing.T) {
	_, dir, out := randomFile(t, 0)
	roundTrip(t, BitcoinData(t, "mainnet-574200.blk"), dir, out)
}

func TestAwkwardSizesSurviveErasure(t *testing.T) {
	for _, size := range []int{0, 1, 255, 256, 257, 16383, 16384, 16385, 65536, 65537, 1<<20 - 1, 1 << 20, 1<<20 + 1} {
		file, dir, out := randomFile(t, size)
		roundTrip(t, file, dir, out)
	}
	file, dir, out := randomFile(t, 123_456)
	roundTrip(t, file, dir, out, "--symbol-size", "33", "--rate", "0.125", "--batch", "16", "--roots", "512", "--code-seed", "x")
}

func TestTooLittleData(t *testing.T) {
	file, dir, out := randomFile(t, 50_000)
	Check(os.WriteFile(out, []byte("precious"), 0o644))
	run(t, 0, "", "encode", file, "--out", dir)
	run(t, 0, "", "erase", dir, "--fraction", "0.6", "--seed", "5")
	run(t, 3, "pending", "sample", dir)
	run(t, 3, "too little data", "decode", dir, "--out", out)
	if string(Must(os.ReadFile(out))) != "precious" {
		t.Error("a failed decode changed its output file")
	}
}

func TestProofs(t *testing.T) {
	file, dir, out := randomFile(t, 50_000)
	run(t, 0, "", "encode", file, "--out", dir, "--miscode", "1:300")
	run(t, 4, "layer 1 breaks", "decode", dir, "--out", out)
	run(t, 0, "valid proof of incorrect coding", "verify", dir, out+".proof")
	run(t, 0, "", "encode", file, "--out", dir)
	run(t, 1, "proves nothing", "verify", dir, out+".proof")
	run(t, 1, "another kind of file", "verify", dir, file)

	run(t, 0, "", "encode", file, "--out", dir, "--undecodable-ratio", "0.7")
	run(t, 0, "", "erase", dir, "--fraction", "0.6")
	run(t, 4, "proof written", "decode", dir, "--out", out)
	run(t, 0, "valid proof of bad code", "verify", dir, out+".proof")
}

func TestUsageErrors(t *testing.T) {
	file, dir, _ := randomFile(t, 10)
	run(t, 2, "missing argument FILE", "encode")
	run(t, 2, `"out" not set`, "encode", file)
	run(t, 2, "rate 3", "encode", file, "--out", dir, "--rate", "3")
	run(t, 2, "no symbol 999", "encode", file, "--out", dir, "--miscode", "0:999")
	run(t, 2, "not between 0 and 1", "erase", dir, "--fraction", "40")
	run(t, 2, "is not a size", "params", "--size", "big")
	run(t, 2, "below 1", "params", "--size", "1", "--confidence", "1")
	run(t, 2, "unknown command", "frobnicate")
	run(t, 1, "not a directory made by cmt encode", "sample", dir)
	run(t, 0, `"sample_bytes": 96320`, "params", "--size", "1MiB", "--json")
}

func TestTunedParameters(t *testing.T) {
	file, dir, out := randomFile(t, 100_000)
	roundTrip(t, file, dir, out, "--tuned")
	run(t, 0, "16384 base symbols of 1024 bytes", "params", "--size", "4MiB", "--tuned")
	run(t, 0, "65536 base symbols of 256 bytes", "params", "--size", "4MiB")
	run(t, 2, "none of the others", "params", "--tuned", "--symbol-size", "512")
	run(t, 2, "symbol size 0", "bench", "--symbol-size", "0")
	run(t, 2, "symbol size 0", "compare", "--symbol-size", "0")
}
