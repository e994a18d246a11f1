package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spar-node/spar/internal/daemon/api"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestANamedPeerHoldsUpFinalityUntilItIsRemoved(t *testing.T) {
	t.Parallel()
	const patience = 6 * time.Second
	file := filepath.Join(t.TempDir(), "brief.toml")
	Check(os.WriteFile(file, []byte("name = 'brief'\ngenesis = 'regtest'\nsample-window = '1s'\ndispute-delay = '1s'\nchallenge-window = '6s'"), 0o600))
	miner := spawn(t, "full", "--network", file)
	dissenter := spawn(t, "full", "--network", file, "--connect", miner.Address)
	tip := miner.mine(3)
	awaitTip(t, tip, dissenter)
	dissenter.ctl("invalidateblock", tip)
	light := spawnIn(t, filepath.Join(t.TempDir(), "Zoë's node"), "light", "--network", file, "--connect", miner.Address, "--connect", dissenter.Address)
	final := func(block string) bool { return call[api.Availability](light, "getavailability", block).Final }
	awaitTip(t, tip, light)
	before := miner.ctl("getblockhash", "2")
	Eventually(t, "the block before is final", func() bool { return final(before) })
	for end := time.Now().Add(5 * patience); time.Now().Before(end); time.Sleep(patience / 10) {
		if final(tip) {
			t.Fatal("a block is final that a named peer has invalidated")
		}
	}

	warning := regexp.MustCompile("peer " + dissenter.id() + ` has held up finality since 20\S+: [^\n]*? (sparctl .*? remove)`)
	warnings := call[struct{ Warnings []string }](light, "getnetworkinfo").Warnings
	advice := warning.FindStringSubmatch(strings.Join(warnings, "\n"))
	if advice == nil || slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, miner.id()) }) {
		t.Fatalf("the warnings are %q", warnings)
	}
	if !warning.Match(Must(os.ReadFile(light.LogPath()))) || !warning.Match(Must(light.Get(t.Context(), "/api/overview"))) {
		t.Error("the log or the dashboard lacks the warning")
	}
	metric := func() bool {
		return strings.Contains(string(Must(light.Get(t.Context(), "/metrics"))), fmt.Sprintf(`spar_held_up_since_seconds{peer="%s",what="finality"} 1.`, dissenter.id()))
	}
	if !metric() {
		t.Error("no metric names the peer")
	}

	run(t, 0, Tool(t, "sh"), "-c", `"$0"/`+advice[1], bin)
	if Eventually(t, "the block is final", func() bool { return final(tip) }); metric() {
		t.Error("the metric outlasts the peer")
	}
}
