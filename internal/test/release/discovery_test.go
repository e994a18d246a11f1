//go:build gate

package release

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	. "github.com/spar-node/spar/internal/test/testkit"
)

// Regtest has no discovery, so this takes a network of its own.
func TestOldAndNewNodesFindEachOther(t *testing.T) {
	eachRelease(t, func(t *testing.T, release build) {
		for _, pair := range [][2]build{{release, current}, {current, release}} {
			t.Run("bootstrap peer of build "+pair[0].name, func(t *testing.T) {
				first := pair[0].start(t, "full", "--network", networkFile(t, ""))
				network := []string{"--network", networkFile(t, fmt.Sprintf("bootstrap = [%q]", first.Address))}
				second := pair[1].start(t, "full", network...)
				first.awaitPeers(1)
				old := release.start(t, "light", network...)
				old.awaitPeers(2)
				current.start(t, "light", network...).awaitPeers(2)

				// With the bootstrap peer gone, only what the release remembered finds the other.
				first.Kill()
				awaitTip(second.mine(1), old)
				Check(old.Stop(t.Context()))
				awaitTip(second.mine(1), current.startIn(t, old.Dir, "light", network...))
			})
		}
	})
}

func networkFile(t *testing.T, more string) string {
	path := filepath.Join(t.TempDir(), "network.toml")
	Check(os.WriteFile(path, []byte(`
name = "mixed"
genesis-time = 2020-01-01T00:00:00Z
pow-limit = "207fffff"
sample-window = "1s"
private-addresses = true
`+more), 0o600))
	return path
}
