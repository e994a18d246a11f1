package store

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	. "github.com/spar-node/spar/internal/test/testkit"
)

const valueSize = 10_000 // so that a journal has several of goleveldb's blocks

func fill(db *DB, from, to int, write func(*DB, *Batch) error) {
	for i := from; i < to; i++ {
		var b Batch
		b.Put(Bodies, []byte{byte(i)}, bytes.Repeat([]byte{byte(i)}, valueSize))
		Check(write(db, &b))
	}
}

// held returns how many values there are, and fails unless they are the first.
func held(t *testing.T, db *DB) (count int) {
	t.Helper()
	Check(db.Each(Bodies, nil, func(key, _ []byte) error {
		if int(key[0]) != count {
			t.Fatalf("value %d is lost, and %d is there", count, key[0])
		}
		count++
		return nil
	}))
	return count
}

// killed returns a copy of an open directory.
func killed(t *testing.T, db *DB) string {
	dir := t.TempDir()
	Check(os.CopyFS(dir, os.DirFS(db.dir)))
	return dir
}

func newest(dir, pattern string) string {
	names := Must(filepath.Glob(filepath.Join(dir, "store", pattern)))
	return names[len(names)-1]
}

func edit(path string, change func([]byte) []byte) {
	Check(os.WriteFile(path, change(Must(os.ReadFile(path))), 0o600))
}

func flip(at int) func([]byte) []byte {
	return func(b []byte) []byte {
		b[(at+len(b))%len(b)] ^= 0x80
		return b
	}
}

func cut(bytes int) func([]byte) []byte { return func(b []byte) []byte { return b[:len(b)-bytes] } }

func TestWhatAPowerCutTearsIsNoDamage(t *testing.T) {
	db := Must(Open(t.TempDir(), "full", "a"))
	defer func() { Check(db.Close()) }()
	fill(db, 0, 5, (*DB).Commit)
	fill(db, 5, 20, (*DB).Write)
	for name, c := range map[string]struct {
		pattern string
		change  func([]byte) []byte
		want    int
	}{
		"a byte short":           {"*.log", cut(1), 19},
		"some records short":     {"*.log", cut(7 * valueSize / 2), 16},
		"zeros at the end":       {"*.log", func(b []byte) []byte { return append(b, make([]byte, 50_000)...) }, 20},
		"a page never written":   {"*.log", func(b []byte) []byte { clear(b[75_000:79_000]); return b }, 7},
		"half a manifest record": {"MANIFEST-*", func(b []byte) []byte { return append(b, b[:12]...) }, 20},
		"an empty tally":         {tallyFile, func([]byte) []byte { return nil }, 20},
	} {
		dir := killed(t, db)
		edit(newest(dir, c.pattern), c.change)
		for range 2 {
			again := Must(Open(dir, "full", "a"))
			if got := held(t, again); got != c.want {
				t.Errorf("%s: %d values, want %d", name, got, c.want)
			}
			Check(again.Close())
		}
	}
}

func TestDamageIsNamedAndNothingIsTouched(t *testing.T) {
	db := Must(Open(t.TempDir(), "full", "a"))
	defer func() { Check(db.Close()) }()
	fill(db, 0, 10, (*DB).Write)
	Check(db.Compact(Bodies)) // which adds to the manifest
	fill(db, 10, 20, (*DB).Commit)
	for _, c := range []struct {
		pattern string
		change  func([]byte) []byte // or nil, to remove the file
	}{
		{"*.log", flip(100)}, {"*.log", flip(-1)}, {"*.log", cut(1)}, {"*.log", func([]byte) []byte { return nil }}, {"*.log", nil},
		{"*.ldb", cut(1)}, {"*.ldb", flip(-45)}, {"*.ldb", flip(-1)}, {"*.ldb", nil},
		{"MANIFEST-*", flip(20)}, {"MANIFEST-*", flip(-1)}, {"MANIFEST-*", func(b []byte) []byte { return b[:len(b)/2] }},
	} {
		dir := killed(t, db)
		path := newest(dir, c.pattern)
		original := Must(os.ReadFile(path))
		if c.change == nil {
			Check(os.Remove(path))
		} else {
			edit(path, c.change)
		}
		again, err := Open(dir, "full", "a")
		if err == nil {
			err = again.Each(Bodies, nil, func(_, _ []byte) error { return nil })
			Check(again.Close())
		}
		if text := fmt.Sprint(err); !strings.Contains(text, filepath.Base(path)) || !strings.Contains(text, "move "+filepath.Join(dir, "store")+" away") {
			t.Errorf("%s: got %v", path, err)
		}
		// The lock is released, and a backup of that one file is enough.
		Check(os.WriteFile(path, original, 0o600))
		if again = Must(Open(dir, "full", "a")); held(t, again) != 20 {
			t.Errorf("%s: values are lost", path)
		}
		Check(again.Close())
	}
}

func TestLostCommitsCanBeGivenUp(t *testing.T) {
	dir := t.TempDir()
	db := Must(Open(dir, "full", "a"))
	fill(db, 0, 20, (*DB).Write)
	Check(db.Close())
	edit(newest(dir, "*.log"), flip(5*valueSize/2))
	tally := newest(dir, tallyFile)
	if _, err := Open(dir, "full", "a"); !strings.Contains(fmt.Sprint(err), "remove "+tally) {
		t.Fatalf("got %v", err)
	}
	Check(os.Remove(tally))

	format := filepath.Join(dir, formatFile)
	edit(format, func(b []byte) []byte { return bytes.Replace(b, []byte(":2"), []byte(":1"), 1) })
	if _, err := Open(dir, "full", "a"); !strings.Contains(fmt.Sprint(err), ".log has a bad record") {
		t.Fatalf("format 1, which has no tally, gave %v", err)
	}
	edit(format, func(b []byte) []byte { return bytes.Replace(b, []byte(":1"), []byte(":2"), 1) })
	if db = Must(Open(dir, "full", "a")); held(t, db) != 2 {
		t.Error("it is not as it was before the bad record")
	}
	Check(db.Close())
}

func TestAMissingStoreIsNoFirstRun(t *testing.T) {
	dir := t.TempDir()
	db := Must(Open(dir, "full", "a"))
	if Check(db.Close()); db.Anew {
		t.Error("the first run is not one")
	}
	Check(os.RemoveAll(db.path()))
	if os.Symlink(filepath.Join(dir, "unmounted"), db.path()) == nil {
		if _, err := Open(dir, "full", "a"); !strings.Contains(fmt.Sprint(err), "unmounted, which is missing") {
			t.Errorf("a link to nothing gave %v", err)
		}
		Check(os.Remove(db.path()))
	}
	Check(os.Mkdir(db.path(), 0o700))
	if _, err := Open(dir, "full", "a"); !strings.Contains(fmt.Sprint(err), "CURRENT") {
		t.Errorf("an empty folder gave %v", err)
	}
	Check(os.RemoveAll(db.path()))
	db = Must(Open(dir, "full", "a"))
	if Check(db.Close()); !db.Anew {
		t.Error("the loss goes unnoticed")
	}
}

func TestEachSystemsErrorNumbers(t *testing.T) {
	defer func(own errorNumbers) { numbers = own }(numbers)
	for _, c := range []struct {
		system      string
		number      syscall.Errno
		inUse, full bool
	}{
		{"linux", syscall.EAGAIN, true, false}, {"linux", syscall.ENOSPC, false, true}, {"linux", syscall.EDQUOT, false, true},
		{"linux", 32, false, false}, // a broken pipe
		{"windows", 32, true, false}, {"windows", 33, true, false}, {"windows", 39, false, true}, {"windows", 112, false, true},
		{"windows", 11, false, false}, {"windows", 28, false, false}, // a bad format, and no paper
	} {
		numbers = numbersOf(c.system)
		err := &fs.PathError{Op: "write", Path: "x", Err: c.number}
		if full := strings.Contains(new(DB).check(err).Error(), "is full; free some space"); inUse(err) != c.inUse || full != c.full {
			t.Errorf("%+v is taken for in use: %v, full: %v", c, inUse(err), full)
		}
	}
}
