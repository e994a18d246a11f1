package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	. "github.com/spar-node/spar/internal/test/testkit"
)

// mishaps spoil a file at or near some place. nil stands for a file that is gone.
var mishaps = map[string]func(file []byte, at int) []byte{
	"cut":        func(file []byte, at int) []byte { return file[:len(file)-1-at%50] },
	"extended":   func(file []byte, at int) []byte { return append(file, make([]byte, 1+at%1000)...) },
	"flipped":    func(file []byte, at int) []byte { file[at] ^= 1 << (at % 8); return file },
	"zeroed":     func(file []byte, at int) []byte { clear(file[at:min(at+40, len(file))]); return file },
	"a byte in":  func(file []byte, at int) []byte { return slices.Insert(file, at, '\r') },
	"a byte out": func(file []byte, at int) []byte { return slices.Delete(file, at, at+1) },
	"emptied":    func([]byte, int) []byte { return []byte{} },
	"gone":       func([]byte, int) []byte { return nil },
}

// spoil damages a file until the result is called.
func spoil(path string, damage func(file []byte) []byte) (undo func()) {
	sound := Must(os.ReadFile(path))
	if spoilt := damage(slices.Clone(sound)); spoilt == nil {
		Check(os.Remove(path))
	} else {
		Check(os.WriteFile(path, spoilt, 0o644))
	}
	return func() { Check(os.WriteFile(path, sound, 0o644)) }
}

func requireDecodes(t *testing.T, what, tree string, want []byte) {
	t.Helper()
	if code, data, status := pipe(t, nil, "decode", tree, "--out", "-"); code != 0 || !bytes.Equal(data, want) {
		t.Errorf("%s: exit %d with %d bytes:\n%s", what, code, len(data), status)
	}
}

// survivesMishaps spoils each file in each way: at its start, and then anywhere.
func survivesMishaps(t *testing.T, dir string, want []byte, names ...string) {
	for _, name := range names {
		for mishap, damage := range mishaps {
			if name == "layer-0" && (mishap == "gone" || mishap == "emptied") {
				continue // it has the data
			}
			random := rand.New(rand.NewPCG(1, uint64(len(mishap))))
			for _, reach := range []int{10, 100, 1 << 30, 1 << 30} {
				at := 0
				undo := spoil(filepath.Join(dir, name), func(file []byte) []byte {
					at = random.IntN(min(reach, len(file)))
					return damage(file, at)
				})
				requireDecodes(t, fmt.Sprintf("%s %s at %d", name, mishap, at), dir, want)
				undo()
			}
		}
	}
}

func TestDamageToAnyFileIsErasure(t *testing.T) {
	file, dir, _ := randomFile(t, 4000)
	run(t, 0, "layers: 2", "encode", file, "--out", dir, "--symbol-size", "32")
	want := Must(os.ReadFile(file))
	survivesMishaps(t, dir, want, "header", "layer-0", "layer-1")

	for _, name := range []string{"header", "layer-0", "layer-1"} {
		spoil(filepath.Join(dir, name), func(file []byte) []byte {
			file[100]++
			file[len(file)*7/8]++
			return file[:len(file)-1]
		})
	}
	requireDecodes(t, "all files at once", dir, want)
	Check(os.Remove(filepath.Join(dir, "layer-1")))
	requireDecodes(t, "and then the hashes", dir, want)
}

// testdata/format-1 has what the first release wrote, after it erased a twentieth.
func TestTreesOfFormatOneOpenAndSurviveDamage(t *testing.T) {
	dir, want := t.TempDir(), make([]byte, 600)
	for i := range want {
		want[i] = byte(i % 251)
	}
	Check(os.CopyFS(dir, os.DirFS(filepath.Join("testdata", "format-1"))))
	if _, _, status := pipe(t, nil, "decode", dir, "--out", "-"); status != "decoded 600 bytes into standard output\n" {
		t.Error(status)
	}
	survivesMishaps(t, dir, want, "layer-0", "layer-1")

	undo := spoil(filepath.Join(dir, "header"), func(file []byte) []byte { return file[:len(file)-1] })
	run(t, 1, "header: malformed tree header: truncated, and no layer has a copy", "sample", dir)
	undo()
	run(t, 0, "layer 0: 116 of 128", "erase", dir, "--fraction", "0.1")
	requireDecodes(t, "erased again", dir, want)
}

func TestDamageIsNamed(t *testing.T) {
	file, dir, out := randomFile(t, 1000)
	run(t, 0, "", "encode", file, "--out", dir)
	header, layer := filepath.Join(dir, "header"), filepath.Join(dir, "layer-0")
	spoil(layer, func(file []byte) []byte { file[len(file)-1]++; return file })
	run(t, 0, "left out 1 symbols of layer 0", "decode", dir, "--out", out)
	spoil(layer, func(file []byte) []byte { return file[:len(file)-1] })
	run(t, 0, "layer-0 has the wrong length", "decode", dir, "--out", out)

	undo := spoil(header, func([]byte) []byte { return []byte("my own notes") })
	run(t, 0, "using its copy in", "decode", dir, "--out", out)
	run(t, 1, "is in the way", "encode", file, "--out", dir)
	undo()
	Check(os.Remove(layer))
	run(t, 3, "layer-0: ", "decode", dir, "--out", out)
	run(t, 3, "pending", "sample", dir)
}

func TestNoHeaderIsTakenFromAnotherTree(t *testing.T) {
	file, dir, out := randomFile(t, 100_000)
	run(t, 0, "layers: 4", "encode", file, "--out", dir)
	inner := filepath.Join(t.TempDir(), "inner")
	Check(os.WriteFile(inner, Must(os.ReadFile(filepath.Join(dir, "header"))), 0o644))
	run(t, 0, "layers: 1", "encode", inner, "--out", dir)
	Check(os.Remove(filepath.Join(dir, "header")))
	spoil(filepath.Join(dir, "layer-0"), func(file []byte) []byte { clear(file[:12_000]); return file })
	run(t, 1, "not a directory made by cmt encode", "decode", dir, "--out", out)
}

func TestDataThatAreWholeNeedNoParity(t *testing.T) {
	file, dir, out := randomFile(t, 32<<10)
	want := Must(os.ReadFile(file))
	_, stream, _ := pipe(t, want, "encode", "-", "--out", "-")
	for _, c := range []struct{ cut, code int }{{3 * len(want), 0}, {3*len(want) + 1000, exitTooLittleData}} {
		Check(os.WriteFile(out, stream[:len(stream)-c.cut], 0o644))
		if code, data, status := pipe(t, nil, "decode", out, "--out", "-"); code != c.code || code == 0 && !bytes.Equal(data, want) {
			t.Errorf("without %d bytes: exit %d: %s", c.cut, code, status)
		}
	}
	// Such data must still give the roots.
	run(t, 0, "", "encode", file, "--out", dir, "--miscode", "0:500")
	spoil(filepath.Join(dir, "layer-0"), func(file []byte) []byte { return file[:len(file)-3*len(want)] })
	run(t, 3, "too little data", "decode", dir, "--out", out)
}

func TestAStreamSurvivesTheLossOfItsStart(t *testing.T) {
	file, _, saved := randomFile(t, 20_000)
	want := Must(os.ReadFile(file))
	_, stream, _ := pipe(t, want, "encode", "-", "--out", "-")
	clear(stream[:64<<10])
	Check(os.WriteFile(saved, stream, 0o644))
	requireDecodes(t, "the start zeroed", saved, want)

	_, outer, _ := pipe(t, stream, "encode", "-", "--out", "-", "--symbol-size", "4096")
	clear(outer[:20_000]) // both headers of its one layer, whose data hold those of another tree
	if code, _, status := pipe(t, outer, "decode", "-", "--out", "-"); code != 1 {
		t.Errorf("exit %d: %s", code, status)
	}
}

// An encode that is killed just before its last step leaves this.
func TestTheHeaderOfAnEarlierTreeIsNamed(t *testing.T) {
	file, dir, out := randomFile(t, 16<<10)
	header := filepath.Join(dir, "header")
	pipe(t, bytes.Repeat([]byte("old "), 4<<10), "encode", "-", "--out", dir)
	earlier := Must(os.ReadFile(header))
	run(t, 0, "", "encode", file, "--out", dir)
	Check(os.WriteFile(header, earlier, 0o644))
	run(t, 3, "layer-0 belongs to another tree", "decode", dir, "--out", out)
	Check(os.Remove(header))
	requireDecodes(t, "without the header", dir, Must(os.ReadFile(file)))
}
