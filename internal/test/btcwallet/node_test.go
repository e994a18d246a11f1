package btcwallet

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/rpcclient"
)

const user, password = "u", "p"

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// A node is a full node of the working tree.
type node struct {
	*rpcclient.Client
	address string
}

func startNode(t *testing.T) *node {
	bin, dir := t.TempDir(), filepath.Join(t.TempDir(), "full")
	build := exec.CommandContext(t.Context(), "go", "build", "-o", bin+string(filepath.Separator), "./cmd/spard")
	if build.Dir, build.Stderr = filepath.Join("..", "..", ".."), os.Stderr; build.Run() != nil {
		t.Fatal("spard does not build")
	}
	// The clients would retry for minutes if it ended before them.
	ctx, kill := context.WithCancel(context.WithoutCancel(t.Context()))
	spard := exec.CommandContext(ctx, filepath.Join(bin, "spard"), "full", "--datadir", dir, "--loglevel", "warn",
		"--listen", "/ip4/127.0.0.1/tcp/0", "--rpclisten", "127.0.0.1:0", "--rpcuser", user, "--rpcpass", password)
	spard.Stderr = os.Stderr
	check(spard.Start())
	t.Cleanup(func() {
		kill()
		_ = spard.Wait() // it reports the kill
	})
	n := new(node)
	eventually(t, "spard listens", func() bool {
		address, err := os.ReadFile(filepath.Join(dir, "rpc.addr"))
		n.address = strings.TrimSpace(string(address))
		return err == nil
	})
	n.Client = must(rpcclient.New(&rpcclient.ConnConfig{Host: n.address, User: user, Pass: password, Params: "regtest", HTTPPostMode: true, DisableTLS: true}, nil))
	t.Cleanup(n.Shutdown)
	return n
}

// mineEmpty leaves the mempool as it is.
func (n *node) mineEmpty(blocks int) {
	for range blocks {
		must(n.RawRequest("generateblock", []json.RawMessage{json.RawMessage(`"raw(52)"`), json.RawMessage(`[]`)}))
	}
}
