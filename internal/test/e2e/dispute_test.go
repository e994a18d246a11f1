package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/daemon/api"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// The simulator bounds the times of these stories. Here they play on daemons with default flags.

func (d *daemon) await(block string, statuses ...chain.Status) (a api.Availability) {
	d.t.Helper()
	Eventually(d.t, fmt.Sprint(d.Name, " says ", statuses), func() bool {
		a, _ = d.Availability(d.t.Context(), block) // the header may not have come yet
		return slices.Contains(statuses, a.Status)
	})
	return a
}

func (d *daemon) id() string {
	_, id, _ := strings.Cut(d.Address, "/p2p/")
	return id
}

func TestALoneVictimIsSavedByItsHonestPeer(t *testing.T) {
	t.Parallel()
	attacker := spawn(t, "full", "--allow-misbehavior")
	honest := spawn(t, "full", "--connect", attacker.Address)
	victim := spawn(t, "light", "--connect", honest.Address, "--connect", attacker.Address)
	block := attacker.mine(101)

	// The attacker answers the first 35 requests. On a busy machine, the top-up can be among them.
	var base string
	for try, fooled := 0, false; !fooled; try++ {
		if try == 5 {
			t.Fatal("the attack fails")
		} else if try > 0 {
			attacker.ctl("releaseblock", block)
		}
		awaitTip(t, block, honest, victim)
		base, block = block, attacker.ctl("generatebadblock", "selective", `{"size": 200000}`)
		fooled = victim.await(block, chain.Available, chain.Pending).Status == chain.Available
	}
	start := time.Now()
	a := victim.await(block, chain.Pending)
	t.Logf("the victim was fooled for %v", time.Since(start))
	if honest.await(block, chain.Pending); a.Final || !slices.Equal(a.DisputedBy, []string{honest.id()}) || victim.ctl("getbestblockhash") != base {
		t.Errorf("the victim says %+v", a.Samples)
	}

	attacker.ctl("releaseblock", block)
	awaitTip(t, block, honest, victim)
}

func TestAVictimHandsAWholeBlockToItsHonestPeer(t *testing.T) {
	t.Parallel()
	for mode, want := range map[string]chain.Status{"": chain.Available, "bad-signature": chain.Rejected} {
		t.Run(string(want), func(t *testing.T) {
			t.Parallel()
			// Without top-up, the honest node asks none but its peers.
			attacker := spawn(t, "full", "--allow-misbehavior")
			honest := spawn(t, "full", "--topup=false", "--connect", attacker.Address)
			victim := spawn(t, "light", "--connect", honest.Address, "--connect", attacker.Address)
			awaitTip(t, attacker.mine(101), honest, victim)
			honest.ctl("disconnectnode", attacker.Address)

			var block string
			if mode == "" {
				attacker.ctl("sendtoaddress", attacker.ctl("getnewaddress"), "1")
				block = attacker.mine(1)
			} else {
				block = attacker.ctl("generatebadblock", mode, `{"size": 200000}`)
			}
			victim.await(block, chain.Available)
			honest.await(block, want)
			victim.await(block, want)
			if !strings.Contains(string(Must(os.ReadFile(victim.LogPath()))), "block disputed") {
				t.Error("the block travelled some other way")
			}
		})
	}
}
