package nettest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/test/memnet"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// Virtual runs a test on a net in memory, under testing/synctest: time passes only when
// every goroutine waits, and then at once. The network's windows are left as they are.
// Report to the net's T, which is the bubble's. Nodes have no RPC port; use Call.
func Virtual(t *testing.T, network *config.Network, test func(n *Net)) {
	t.Helper()
	stopFinalizers()
	InVirtualTime(t, func(t *testing.T) {
		test(&Net{T: t, Network: network, Wires: new(memnet.Network)})
	})
}

// stopFinalizers occupies, for good, the one goroutine that runs finalizers. btcd leaves
// its database cursors to one, which would use a bubble's channels from outside, and that
// is fatal. Each start of a full node then leaks a few megabytes, so keep virtual tests out
// of packages that measure the heap.
var stopFinalizers = sync.OnceFunc(func() {
	stopped := make(chan struct{})
	runtime.SetFinalizer(new([64]byte), func(*[64]byte) {
		close(stopped)
		select {}
	})
	runtime.GC()
	<-stopped
})

// QuickRegtest returns a network like regtest on which the next block can spend a reward.
func QuickRegtest(t testing.TB) *config.Network {
	path := filepath.Join(t.TempDir(), "quick.toml")
	Check(os.WriteFile(path, []byte(`
name = "quick"
genesis-time = "2025-01-01T00:00:00Z"
pow-limit = "207fffff"
retarget-blocks = 100000
coinbase-maturity = 1
sample-window = "1s"
challenge-window = "10m"
dispute-delay = "10s"
`), 0o600))
	network := Must(config.LoadNetwork(path))
	network.Regtest = true
	return network
}

// Weak makes a network's codes count as bad, so that there are true proofs against them.
func Weak(network *config.Network) *config.Network {
	network.UndecodableRatio = config.RegtestWeak().UndecodableRatio
	return network
}

// newMachine returns nil unless the net is virtual.
func (n *Net) newMachine() *memnet.Host {
	if n.Wires == nil {
		return nil
	}
	machine := n.Wires.NewHost()
	machine.SetLink(n.Link)
	return machine
}

func listenOn(machine *memnet.Host) []string {
	if machine == nil {
		return []string{"/ip4/127.0.0.1/tcp/0"}
	}
	return []string{fmt.Sprintf("/ip4/%v/tcp/18444", machine.IP)}
}

// dir returns a new data directory. A virtual net's is in memory if the system allows,
// since fsync would take most of its time.
func (n *Net) dir() string {
	if n.Wires != nil {
		if dir, err := os.MkdirTemp("/dev/shm", "spar"); err == nil {
			n.T.Cleanup(func() { Check(os.RemoveAll(dir)) })
			return dir
		}
	}
	return n.T.TempDir()
}

// Kill stops a node of a virtual net as a signal would: it says nothing more, and Restart
// finds its files as they are now, without what it writes at shutdown.
func (n *Node) Kill() {
	synctest.Wait()
	n.remains = n.net.dir()
	Check(os.CopyFS(n.remains, os.DirFS(n.Settings.DataDir)))
	n.Machine.Crash()
	n.Close()
}

// Call calls an RPC method of a node without going through its port.
func Call[Result any](n *Node, method string, params ...string) (Result, error) {
	request := Must(json.Marshal(struct {
		ID     int      `json:"id"`
		Method string   `json:"method"`
		Params []string `json:"params"`
	}{1, method, params}))
	answer := httptest.NewRecorder()
	n.Methods().ServeHTTP(answer, httptest.NewRequestWithContext(n.net.T.Context(), http.MethodPost, "/", bytes.NewReader(request)))
	var reply struct {
		Result Result
		Error  *rpc.Error
	}
	if Check(json.Unmarshal(answer.Body.Bytes(), &reply)); reply.Error != nil {
		return reply.Result, reply.Error
	}
	return reply.Result, nil
}

// Within reports whether a condition comes to hold in time. It is for virtual nets, where
// the bound is exact; on the wall clock use Eventually.
func Within(bound time.Duration, holds func() bool) bool {
	for end := time.Now().Add(bound); !holds(); time.Sleep(100 * time.Millisecond) {
		if !time.Now().Before(end) {
			return false
		}
	}
	return true
}
