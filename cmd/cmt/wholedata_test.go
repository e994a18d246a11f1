package main

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	. "github.com/spar-node/spar/internal/test/testkit"
)

// The padding is known to be zero, so a base that ends with the file's last byte has lost nothing.
func TestDataThatAreWholeNeedNoPadding(t *testing.T) {
	const size, base = 20 << 10, 512 * 256
	file, dir, _ := randomFile(t, size)
	run(t, 0, "layers: 2", "encode", file, "--out", dir)
	spoil(filepath.Join(dir, "layer-0"), func(file []byte) []byte { return file[:len(file)-base+size] })
	requireDecodes(t, "cut after the data", dir, Must(os.ReadFile(file)))
	Check(os.Remove(filepath.Join(dir, "layer-1")))
	requireDecodes(t, "and without the hashes", dir, Must(os.ReadFile(file)))
}

// Without hashes nothing tells spoilt parity from sound, so peeling must not come before the data.
func TestDataThatAreWholeSurviveSpoiltParity(t *testing.T) {
	const size = 32 << 10
	file, dir, _ := randomFile(t, size)
	run(t, 0, "layers: 2", "encode", file, "--out", dir)
	Check(os.Remove(filepath.Join(dir, "layer-1")))
	for seed := range uint64(2) {
		undo := spoil(filepath.Join(dir, "layer-0"), func(file []byte) []byte {
			file = file[:len(file)-size] // a third of the parity is lost
			parity, random := file[len(file)-2*size:], rand.New(rand.NewPCG(seed, 0))
			for range 20 {
				parity[random.IntN(len(parity))]++
			}
			return file
		})
		requireDecodes(t, "parity cut and spoilt", dir, Must(os.ReadFile(file)))
		undo()
	}
}
