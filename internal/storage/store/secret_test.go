package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	. "github.com/spar-node/spar/internal/test/testkit"
)

func keyDirectory(t *testing.T) *DB {
	db := &DB{dir: t.TempDir()}
	Check(beginKeys(db.dir))
	Check(db.adoptKeys("light"))
	return db
}

func refusesSecret(t *testing.T, db *DB, name, cause string) {
	t.Helper()
	_, err := db.Secret(name)
	if err == nil || !strings.Contains(err.Error(), db.KeyFile(name)+" "+cause) || !strings.Contains(err.Error(), "backup") {
		t.Fatalf("got %v, want %q", err, cause)
	}
}

func TestAKeyIsNotInventedWhereOneHasBeen(t *testing.T) {
	const name = "identity.key"
	db := keyDirectory(t)
	path, disk := db.KeyFile(name), filepath.Join(t.TempDir(), "disk")
	first := Must(db.Secret(name))
	Check(os.Rename(path, disk))
	refusesSecret(t, db, name, "is missing")

	Need(t, os.Symlink(disk+"-later", path))
	Check(os.Remove(db.markPath(name)))
	refusesSecret(t, db, name, "is a link")
	if err := db.CreateKey(name, nil); !errors.Is(err, fs.ErrExist) {
		t.Errorf("creating over a link gave %v", err)
	}
	Check(os.Rename(disk, disk+"-later"))
	if Must(db.Secret(name)) != first {
		t.Error("the key changed")
	}

	Check(os.Remove(path))
	refusesSecret(t, db, name, "is missing")
	if Check(os.Remove(db.markPath(name))); Must(db.Secret(name)) == first {
		t.Error("giving the key up made no new one")
	}
}

func TestADirectoryWithoutMarksHasHadItsKeys(t *testing.T) {
	db := &DB{dir: t.TempDir()}
	Check(os.WriteFile(db.KeyFile(formatFile), nil, 0o600))
	Check(os.WriteFile(db.KeyFile("identity.key"), []byte(strings.Repeat("07", 32)+"\n"), 0o600))
	Check(beginKeys(db.dir))
	Check(db.adoptKeys("light"))
	if Must(db.Secret("identity.key"))[31] != 7 {
		t.Error("a key without a checksum was misread")
	}
	refusesSecret(t, db, "sampling.key", "is missing")
}

func TestNoDamageChangesAKey(t *testing.T) {
	const name = "sampling.key"
	db := keyDirectory(t)
	secret := Must(db.Secret(name))
	whole := Must(os.ReadFile(db.KeyFile(name)))
	for bit := range 8 * len(whole) {
		flipped := bytes.Clone(whole)
		flipped[bit/8] ^= 1 << (bit % 8)
		for _, damaged := range [][]byte{flipped, whole[:bit/8]} {
			Check(os.WriteFile(db.KeyFile(name), damaged, 0o600))
			if got, err := db.Secret(name); err != nil || got != secret {
				refusesSecret(t, db, name, "is damaged")
			}
		}
	}
}

// Behind a proxy, a light node takes a new identity at each start, and stores none.
func TestADirectoryWithoutMarksMayNeverHaveHadAnIdentity(t *testing.T) {
	for role, had := range map[string]bool{"light": false, "full": true} {
		db := &DB{dir: t.TempDir()}
		Check(db.adoptKeys(role))
		if _, err := db.Secret("identity.key"); (err != nil) != had {
			t.Errorf("a %s node gets %v", role, err)
		}
	}
}

func TestAFileThatWasPutBackByHandIsRead(t *testing.T) {
	const name = "sampling.key"
	dir := t.TempDir()
	db := Must(Open(dir, "light", "a"))
	secret := Must(db.Secret(name))
	Check(db.Close())
	texts := map[string]string{}
	for _, file := range []string{name, formatFile} {
		texts[file] = "\ufeff" + strings.ReplaceAll(string(Must(os.ReadFile(db.KeyFile(file)))), "\n", "\r\n")
	}
	notepad := func(text string) []byte { return []byte(text) }
	powerShell := func(text string) []byte {
		return Must(binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(text))))
	}
	for _, save := range []func(string) []byte{notepad, powerShell} {
		for file, text := range texts {
			Check(os.WriteFile(db.KeyFile(file), save(text), 0o600))
		}
		if db = Must(Open(dir, "light", "a")); Must(db.Secret(name)) != secret {
			t.Error("the key changed")
		}
		Check(db.Close())
	}
}

func TestAFolderOfKeysOnAMissingDiskIsNamed(t *testing.T) {
	name := filepath.Join("wallets", "a.json")
	db, disk := keyDirectory(t), filepath.Join(t.TempDir(), "disk")
	Check(os.Mkdir(disk, 0o700))
	Need(t, os.Symlink(disk, db.KeyFile("wallets")))
	Check(db.CreateKey(name, nil))
	Check(os.Rename(disk, disk+"-away"))
	for _, name := range []string{name, filepath.Join("wallets", "new.json")} {
		if _, err := db.ReadKey(name); !strings.Contains(fmt.Sprint(err), "is a link to "+disk+", which is missing; mount") {
			t.Errorf("%s gives %v", name, err)
		}
	}
}
