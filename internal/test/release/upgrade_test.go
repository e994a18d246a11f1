//go:build gate

package release

import (
	"slices"
	"strings"

	"github.com/spar-node/spar/chain"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// upgrade starts the current build on the directories of the released full and light
// node. They have no peer at first, so what they know has come from the disk.
func (m *mixed) upgrade(release build, rejected []string) {
	full, light, lightsPeer := m.near, m.farLight, m.far
	if full.build == current {
		full, light, lightsPeer = m.far, m.nearLight, m.near
	}
	var wallet *usedWallet
	if release.number >= 2 {
		wallet = m.useLightWallet(light, lightsPeer)
	}
	txid := call[string](m.producer, "sendtoaddress", call[string](full, "getnewaddress"), 2)
	Eventually(m.t, "the last payment is relayed", func() bool { return slices.Contains(call[[]string](full, "getrawmempool"), txid) })
	coins := len(call[[]struct{}](full, "listunspent", 0))

	full, light = full.upgraded(rejected), light.upgraded(rejected)
	if !slices.Contains(call[[]string](full, "getrawmempool"), txid) {
		m.t.Error("the upgrade lost the mempool")
	}
	if got := len(call[[]struct{}](full, "listunspent", 0)); got != coins || coins == 0 {
		m.t.Errorf("the wallet has %d coins after the upgrade, and had %d", got, coins)
	}
	if wallet != nil {
		wallet.requireWhole(light)
		// A wallet is shown no block for a minute if a witness that the node remembers is away.
		lightsPeer.addNode(full, "add")
		light.addNode(lightsPeer, "add")
	}
	light.addNode(full, "add")
	awaitTip(full.mine(1), light)
	call[struct{}](light, "verifytransaction", txid)
	if wallet != nil {
		wallet.requireWorking(light, full)
	}
}

func (d *daemon) upgraded(rejected []string) *daemon {
	tip := call[string](d, "getbestblockhash")
	if err := d.Stop(d.t.Context()); err != nil {
		d.t.Fatal(err)
	}
	next := current.startIn(d.t, d.Dir, d.role)
	if _, id, _ := strings.Cut(d.Address, "/p2p/"); !strings.HasSuffix(next.Address, id) {
		d.t.Errorf("the upgrade gave the %s node a new key", d.role)
	}
	if got := call[string](next, "getbestblockhash"); got != tip {
		d.t.Errorf("the upgrade moved the %s node's tip from %s to %s", d.role, tip, got)
	}
	for _, hash := range rejected {
		if got := Must(next.Availability(d.t.Context(), hash)).Status; got != chain.Rejected {
			d.t.Errorf("after the upgrade the %s node calls a rejected block %q", d.role, got)
		}
	}
	return next
}
