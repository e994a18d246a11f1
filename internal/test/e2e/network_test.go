package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spar-node/spar/config"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func networkFile(t *testing.T, more string) string {
	path := filepath.Join(t.TempDir(), "network.toml")
	Check(os.WriteFile(path, []byte(`
name = "lan"
genesis-time = 2020-01-01T00:00:00Z
pow-limit = "2000ffff"
retarget-blocks = 5
sample-window = "1s"
private-addresses = true
`+more), 0o600))
	return path
}

func TestTenNodesFindEachOther(t *testing.T) {
	inTurn(t)
	first := New(t, Must(config.LoadNetwork(networkFile(t, "")))).Full()
	net := New(t, Must(config.LoadNetwork(networkFile(t, fmt.Sprintf("bootstrap = [%q]", first.Address())))))
	var nodes []*Node
	for range 8 {
		nodes = append(nodes, net.Full())
	}
	nodes = append(nodes, net.Light(), net.Light())
	for _, n := range nodes {
		Eventually(t, "it has met most of the others", func() bool { return len(n.Sync.FullPeers()) >= 8 })
	}
	first.Close()

	// Blocks come far faster than every ten minutes, so the second retarget is upwards.
	tip := nodes[0].Index.Tip()
	for i := range 12 {
		tip = nodes[i%8].Mine(1)
		net.AwaitTip(tip, nodes...)
	}
	if before, after := tip.Ancestor(9).Bitcoin.Bits, tip.Bitcoin.Bits; before != 0x2000ffff || after != 0x1f3fffc0 {
		t.Errorf("the target went from %08x to %08x", before, after)
	}

	// With the bootstrap peer gone, only remembered peers bring a node back.
	back := nodes[9].Restart()
	net.AwaitTip(nodes[0].Mine(1), back)
}

func TestNetworksRefuseEachOther(t *testing.T) {
	inTurn(t)
	ours := spawn(t, "full", "--network", networkFile(t, ""))
	theirs := spawn(t, "light", "--network", networkFile(t, `block-time = "5m"`), "--connect", ours.Address)
	Eventually(t, "the dialling side says why", func() bool {
		log := string(Must(os.ReadFile(theirs.LogPath())))
		return strings.Contains(log, "refusing a peer of another network") && strings.Contains(log, `"theirs": "lan-`)
	})
	if ours.ctl("getconnectioncount") != "0" || theirs.ctl("getconnectioncount") != "0" {
		t.Error("they are connected")
	}
	if _, stderr := run(t, 2, "spard", "full", "--network", networkFile(t, ""), "--allow-misbehavior"); !strings.Contains(stderr, "regtest only") {
		t.Error(stderr)
	}
}
