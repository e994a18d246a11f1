//go:build gate

package release

import (
	"slices"
	"testing"

	"github.com/spar-node/spar/chain"
)

type availability struct {
	Status     chain.Status
	Final      bool
	DisputedBy []string `json:"disputed_by"`
}

type peerInfo struct{ Witness string }

// playDispute covers finality and disputes, on a network whose times are shorter than
// regtest's. A witness that has invalidated a block disputes it for as long as that takes.
func playDispute(t *testing.T, b build, p *probe) {
	network := networkFile(t, "dispute-delay = \"1s\"\nchallenge-window = \"1s\"")
	miner := b.start(t, "full", "--network", network)
	witness := b.start(t, "full", "--network", network, "--connect", miner.Address)
	light := b.start(t, "light", "--network", network, "--connect", miner.Address, "--connect", witness.Address)
	events := p.subscribe(light)

	shared := miner.mine(1)
	awaitTip(shared, witness, light)
	events.await(event{Kind: "final", Hash: shared})
	awaitResult(p, light, "final", func(a availability) bool { return a.Final }, "getavailability", shared)
	awaitResult(p, light, "witnesses", func(peers []peerInfo) bool { return slices.Contains(peers, peerInfo{"counts"}) }, "getpeerinfo")

	disputed := miner.mine(1)
	awaitTip(disputed, witness, light)
	p.result(witness, "", "invalidateblock", disputed)
	// The block may be final by now, and then only a new tip makes the node ask its witnesses again.
	miner.mine(1)
	events.await(event{Kind: "dispute", Hash: disputed})
	awaitResult(p, light, "disputed", func(a availability) bool {
		return a.Status == chain.Available && len(a.DisputedBy) > 0
	}, "getavailability", disputed)

	awaitTip(witness.mine(3), light)
	events.await(event{Kind: "rollback", Hash: shared})
	events.await(event{Kind: "settled", Hash: disputed})
	kill(miner, witness, light)
}
