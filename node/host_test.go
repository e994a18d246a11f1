package node

import (
	"strings"
	"testing"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/storage/store"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// Regtest has no discovery, so FuzzDataDirectory never reads this record.
func TestDamagedRememberedPeersAreReported(t *testing.T) {
	db := Must(store.Open(t.TempDir(), string(config.Full), config.Regtest().ID()))
	defer func() { Check(db.Close()) }()
	Check(Must(discovery(db, config.Full)).Remember(nil))
	if _, err := discovery(db, config.Full); err != nil {
		t.Fatalf("a whole record is refused: %v", err)
	}
	Check(db.Put(store.Meta, []byte("peers"), []byte(`[{"ID":`)))
	if _, err := discovery(db, config.Full); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("a record cut short gives %v", err)
	}
}
