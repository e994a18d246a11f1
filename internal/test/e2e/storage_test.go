package e2e

import (
	"errors"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/rpc"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func pruned(n *Node, e *chain.Entry) bool {
	_, err := n.Index.HeaderBytes(n.Index.Lookup(e.Hash))
	_, is := errors.AsType[chain.PrunedError](err)
	return is
}

// The peers dial the joining nodes, which so take the chain in stretches of 1,000.
func TestALongChainCostsALightNodeLittle(t *testing.T) {
	inTurn(t)
	net := New(t, config.Regtest())
	full, light := net.Full(), net.Light()
	stored := func(tip *chain.Entry) int {
		full.Connect(light)
		net.AwaitTip(tip, light)
		Eventually(t, "it has pruned", func() bool { return pruned(light, tip.Ancestor(tip.Height-128)) })
		light = light.Restart() // which turns the database's log into a table
		return diskUse(light.Settings.DataDir)
	}
	before := stored(full.Mine(500))
	Check(full.Host.RemovePeer(light.Host.ID()))
	tip := full.Mine(2200)
	perBlock := (stored(tip) - before) / 2200
	if t.Logf("%d bytes for each old block", perBlock); perBlock >= 300 {
		t.Error("that is too many")
	}
	late := net.Full()
	full.Connect(late)
	net.AwaitTip(tip, late)

	light.Connect(full)
	Eventually(t, "it has a peer", light.Role.Synced)
	header := Must(rpc.Call[struct {
		Roots []string `json:"coded_merkle_roots"`
	}](t.Context(), Must(rpc.Discover(light.Settings.DataDir)), "getblockheader", tip.Ancestor(7).Hash))
	if len(header.Roots) != 256 {
		t.Error("an old header's roots cannot be had")
	}
}

// BenchmarkSync compares the time for each block in syncing 10,000 and 1,000.
func BenchmarkSync(b *testing.B) {
	net := New(b, config.Regtest())
	net.Network.SampleWindow = config.Regtest().SampleWindow
	full := net.Full()
	perBlock := func() (times [2]float64) {
		tip := full.Index.Tip()
		for i, start := range []func(...Option) *Node{net.Full, net.Light} {
			began, n := time.Now(), start(To(full))
			for n.Index.Tip().Hash != tip.Hash && time.Since(began) < 10*time.Minute {
				time.Sleep(5 * time.Millisecond)
			}
			times[i] = time.Since(began).Seconds() * 1e3 / float64(tip.Height)
			n.Close()
		}
		return times
	}
	for b.Loop() {
		full.Mine(1000)
		short := perBlock()
		full.Mine(9000)
		for i, long := range perBlock() {
			role := []string{"full", "light"}[i]
			b.ReportMetric(long, role+"-ms/block")
			b.ReportMetric(long/short[i], role+"-ratio")
		}
	}
}
