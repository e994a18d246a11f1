//go:build gate

package release

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/drill/devnet"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A daemon is a spard process of some build.
type daemon struct {
	*devnet.Process
	t     *testing.T
	build build
	role  string
}

func (b build) start(t *testing.T, role string, flags ...string) *daemon {
	t.Helper()
	return b.startIn(t, filepath.Join(t.TempDir(), role), role, flags...)
}

func (b build) startIn(t *testing.T, dir, role string, flags ...string) *daemon {
	t.Helper()
	p, err := devnet.StartProcess(t.Context(), filepath.Join(b.bin, "spard"), dir, role, flags...)
	if err != nil {
		t.Fatalf("start a %s node of build %s: %v", role, b.name, err)
	}
	d := &daemon{p, t, b, role}
	t.Cleanup(func() {
		if p.Kill(); t.Failed() {
			log := Must(os.ReadFile(p.LogPath()))
			t.Logf("log of %v:\n%s", d, log[max(0, len(log)-2000):])
		}
	})
	return d
}

func (d *daemon) String() string { return fmt.Sprintf("the %s node of build %s", d.role, d.build.name) }

// wallet returns the same daemon, with its calls going to one wallet.
func (d *daemon) wallet(name string) *daemon {
	process := *d.Process
	process.Client = d.ForWallet(name)
	return &daemon{&process, d.t, d.build, d.role}
}

func call[R any](d *daemon, method string, params ...any) R {
	d.t.Helper()
	result, err := rpc.Call[R](d.t.Context(), d.Client, method, params...)
	if err != nil {
		d.t.Fatalf("%s on %v: %v", method, d, err)
	}
	return result
}

// mine returns the last block's hash.
func (d *daemon) mine(blocks int) string {
	d.t.Helper()
	return call[[]string](d, "generatetoaddress", blocks, call[string](d, "getnewaddress"))[blocks-1]
}

// mineBad gives the block a payload, since an empty one has nothing to hide.
func (d *daemon) mineBad(mode string, descendants int) string {
	d.t.Helper()
	return call[string](d, "generatebadblock", mode, map[string]int{"size": 200_000, "descendants": descendants})
}

func (d *daemon) addNode(other *daemon, command string) {
	d.t.Helper()
	call[json.RawMessage](d, "addnode", other.Address, command)
}

func (d *daemon) awaitPeers(count int) {
	d.t.Helper()
	Eventually(d.t, fmt.Sprintf("%v has %d peers", d, count), func() bool { return call[int](d, "getconnectioncount") == count })
}

// leave cuts a node off from its only peer.
func (d *daemon) leave(peer *daemon) {
	d.t.Helper()
	d.addNode(peer, "remove")
	d.awaitPeers(0)
}

func (d *daemon) awaitMempool(txid string) {
	d.t.Helper()
	Eventually(d.t, fmt.Sprintf("%s reaches %v", txid, d), func() bool { return slices.Contains(call[[]string](d, "getrawmempool"), txid) })
}

// awaitScan waits until a wallet has read a block, which on a light node is some time after
// the node has accepted it.
func (d *daemon) awaitScan(hash string) {
	d.t.Helper()
	Eventually(d.t, fmt.Sprintf("the wallet of %v has read %s", d, hash), func() bool {
		return call[struct{ LastProcessedBlock struct{ Hash string } }](d, "getbalances").LastProcessedBlock.Hash == hash
	})
}

func awaitTip(hash string, daemons ...*daemon) {
	for _, d := range daemons {
		d.t.Helper()
		Eventually(d.t, fmt.Sprintf("%v is synced at %s", d, hash), func() bool {
			info := Must(d.Info(d.t.Context()))
			return info.Tip == hash && info.Synced
		})
	}
}

func awaitStatus(hash string, status chain.Status, daemons ...*daemon) {
	for _, d := range daemons {
		d.t.Helper()
		Eventually(d.t, fmt.Sprintf("%v calls %s %s", d, hash, status), func() bool {
			return Must(d.Availability(d.t.Context(), hash)).Status == status
		})
	}
}

// kill spares the rest of a test the load of daemons that it is done with.
func kill(daemons ...*daemon) {
	for _, d := range daemons {
		d.Kill()
	}
}
