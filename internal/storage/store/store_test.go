package store

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestTheWrongDirectoryIsRefusedAndKept(t *testing.T) {
	dir := t.TempDir()
	refused := func(role, network, cause string) {
		t.Helper()
		if _, err := Open(dir, role, network); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	db := Must(Open(dir, "full", "a"))
	Check(db.Put(Meta, []byte("k"), []byte("v")))
	refused("full", "a", "in use by another spard")
	Check(db.Close())
	refused("light", "a", "belongs to a full node")
	refused("full", "b", "belongs to network a")

	path := filepath.Join(dir, "format.json")
	original := Must(os.ReadFile(path))
	Check(os.WriteFile(path, []byte(`{"version":3}`), 0o600))
	refused("full", "a", "format version 3")
	Check(os.WriteFile(path, []byte(`{`), 0o600))
	refused("full", "a", "damaged")
	Check(os.Remove(path))
	refused("full", "a", "format is unknown")

	Check(os.WriteFile(path, []byte(`{"version":1,"role":"full","network":"a"}`), 0o600))
	db = Must(Open(dir, "full", "a"))
	if string(Must(db.Get(Meta, []byte("k")))) != "v" {
		t.Error("the value was lost")
	}
	if got := string(Must(os.ReadFile(path))); got != string(original) {
		t.Errorf("version 1 became %s", got)
	}
	Check(db.Close())
}
