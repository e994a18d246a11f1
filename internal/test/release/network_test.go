//go:build gate

package release

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/spar-node/spar/chain"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A mixed network is a tree in which every link joins the two builds, so whatever
// reaches a node has come from the other version:
//
//	producer (A) - near (B) - far (A)
//	                 |          |
//	             light (A)  light (B)
type mixed struct {
	t                   *testing.T
	producer, near, far *daemon
	nearLight, farLight *daemon
}

func TestOldAndNewNodesTogether(t *testing.T) {
	eachRelease(t, func(t *testing.T, release build) {
		for _, pair := range [][2]build{{release, current}, {current, release}} {
			t.Run("producer of build "+pair[0].name, func(t *testing.T) {
				m := newMixed(t, pair[0], pair[1])
				m.relayPayment()
				var bad []string
				for _, attack := range [][2]string{{"bad-coding", "incorrect-coding"}, {"bad-signature", "fraud"}} {
					bad = append(bad, m.reject(attack[0], attack[1]))
				}
				m.requirePeace()
				m.upgrade(release, bad)
			})
		}
	})
}

// newMixed has the nodes join a chain that is there already.
func newMixed(t *testing.T, a, b build) *mixed {
	m := &mixed{t: t, producer: a.start(t, "full", "--allow-misbehavior")}
	tip := m.producer.mine(110)
	m.near = b.start(t, "full")
	m.producer.addNode(m.near, "add")
	m.far = a.start(t, "full", "--connect", m.near.Address)
	m.nearLight = a.start(t, "light", "--connect", m.near.Address)
	m.farLight = b.start(t, "light", "--connect", m.far.Address)
	awaitTip(tip, m.honest()...)
	return m
}

func (m *mixed) honest() []*daemon { return []*daemon{m.near, m.far, m.nearLight, m.farLight} }

// relayPayment signs a payment while the producer is cut off, so that it can reach the
// full nodes only through a light node.
func (m *mixed) relayPayment() {
	m.producer.addNode(m.near, "remove")
	m.producer.awaitPeers(0)
	txid := call[string](m.producer, "sendtoaddress", call[string](m.far, "getnewaddress"), 1.5)
	call[string](m.nearLight, "sendrawtransaction", call[string](m.producer, "getrawtransaction", txid))
	Eventually(m.t, fmt.Sprint("the payment reaches ", m.far), func() bool { return slices.Contains(call[[]string](m.far, "getrawmempool"), txid) })

	block := m.far.mine(1)
	m.producer.addNode(m.near, "add")
	awaitTip(block, append(m.honest(), m.producer)...)
	for _, d := range []*daemon{m.nearLight, m.farLight} {
		if got := call[struct{ BlockHash string }](d, "verifytransaction", txid).BlockHash; got != block {
			m.t.Errorf("%v finds the payment in %s, want %s", d, got, block)
		}
	}
}

// reject has the producer attack, and the honest nodes carry on around its block.
func (m *mixed) reject(mode, reason string) string {
	bad := m.producer.mineBad(mode, 0)
	awaitStatus(bad, chain.Rejected, m.honest()...)
	for _, d := range m.honest() {
		if got := call[struct{ Reason string }](d, "getavailability", bad).Reason; got != reason {
			m.t.Errorf("%v rejects the %s block for %q, want %q", d, mode, got, reason)
		}
	}
	awaitTip(m.near.mine(1), append(m.honest(), m.producer)...)
	return bad
}

// requirePeace holds for the producer too: its blocks were bad, and its messages were not.
func (m *mixed) requirePeace() {
	for d, peers := range map[*daemon]int{m.producer: 1, m.near: 3, m.far: 2, m.nearLight: 1, m.farLight: 1} {
		if !strings.Contains(string(Must(d.Get(m.t.Context(), "/metrics"))), "\nspar_bans_total 0\n") {
			m.t.Errorf("%v has banned a peer", d)
		}
		d.awaitPeers(peers)
	}
}

// The old node has no other way to the block: it knows no other peer, and samples nothing itself.
func TestOldAndNewNodesSettleADispute(t *testing.T) {
	eachRelease(t, func(t *testing.T, release build) {
		attacker, witness := current.start(t, "full", "--allow-misbehavior"), release.start(t, "full", "--topup=false")
		attacker.addNode(witness, "add")
		awaitTip(attacker.mine(110), witness)
		attacker.addNode(witness, "remove")
		witness.awaitPeers(0)
		victim := current.start(t, "light", "--connect", attacker.Address, "--connect", witness.Address)
		awaitTip(call[string](witness, "getbestblockhash"), victim)
		awaitStatus(attacker.mineBad("bad-signature", 0), chain.Rejected, witness, victim)
	})
}
