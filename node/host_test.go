package node

import (
	"errors"
	"strings"
	"testing"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/storage/store"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func openStore(t *testing.T) *store.DB {
	db := Must(store.Open(t.TempDir(), string(config.Full), config.Regtest().ID()))
	t.Cleanup(func() { Check(db.Close()) })
	return db
}

// Regtest has no discovery, so FuzzDataDirectory never reads these records.
func TestDamagedRememberedPeersAreReported(t *testing.T) {
	for _, c := range []struct{ key, record, want string }{
		{peersKey, `[{"ID":`, "damaged"},
		{anchorsKey, `{"version":1,"peers":[{"ID":`, "damaged"},
		{anchorsKey, `{"version":2}`, "has version 2"},
	} {
		db := openStore(t)
		d := Must(discovery(db, config.Full))
		Check(errors.Join(d.Remember(nil), d.KeepAnchors(nil)))
		if _, err := discovery(db, config.Full); err != nil {
			t.Fatalf("a whole record is refused: %v", err)
		}
		Check(db.Put(store.Meta, []byte(c.key), []byte(c.record)))
		if _, err := discovery(db, config.Full); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s gives %v", c.record, err)
		}
	}
}

func TestStoreOfTheFirstReleaseGainsAnchors(t *testing.T) {
	db := openStore(t)
	Check(db.Put(store.Meta, []byte("peers"), []byte(`[{"ID":"12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA","Addrs":["/ip4/127.0.0.1/tcp/1"]}]`)))
	old := Must(discovery(db, config.Full))
	if len(old.Remembered) != 1 || len(old.Anchors) != 0 {
		t.Fatalf("it remembers %v, with the anchors %v", old.Remembered, old.Anchors)
	}
	Check(old.KeepAnchors(old.Remembered))
	if got := Must(discovery(db, config.Full)).Anchors; len(got) != 1 || got[0].String() != old.Remembered[0].String() {
		t.Errorf("the anchors are %v", got)
	}
}
