package e2e

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/drill/devnet"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// bin holds the commands, built once for all tests.
var bin string

func TestMain(m *testing.M) {
	// inTurn bounds the load, so the testing package need hold no test back. The command line
	// overrides this, and a fuzzer would take it for its number of workers.
	flag.Parse()
	chosen := false
	flag.Visit(func(f *flag.Flag) { chosen = chosen || f.Name == "test.parallel" || f.Name == "test.fuzz" })
	if !chosen {
		Check(flag.Set("test.parallel", "1000"))
	}
	bin = Must(os.MkdirTemp("", "spar-e2e-"))
	// Linking without debugging data takes half the time, and a panic still names its lines.
	build := exec.Command("go", "build", "-ldflags=-w", "-o", bin+string(filepath.Separator), "./cmd/spard", "./cmd/sparctl", "./cmd/cmt")
	build.Dir = Root()
	code := 1
	if output, err := build.CombinedOutput(); err != nil {
		fmt.Printf("build: %v\n%s", err, output)
	} else {
		code = m.Run()
	}
	Check(os.RemoveAll(bin))
	os.Exit(code)
}

// turns holds a token for each test that is having its turn.
var turns = make(chan struct{}, 3)

// inTurn is t.Parallel for a test that keeps a core busy. Only a few such tests run at once, since
// the daemons' timers are real. A test that mostly waits calls t.Parallel instead, and so starts
// at once. So does the parent of parallel subtests, which would otherwise keep a turn from them.
func inTurn(t *testing.T) {
	t.Parallel()
	turns <- struct{}{}
	t.Cleanup(func() { <-turns })
}

// run runs a command, requires its exit code, and returns what it printed.
func run(t testing.TB, code int, command string, args ...string) (stdout, stderr string) {
	t.Helper()
	if !filepath.IsAbs(command) {
		command = filepath.Join(bin, command)
	}
	cmd := exec.CommandContext(t.Context(), command, args...)
	var out, errs bytes.Buffer
	cmd.Stdout, cmd.Stderr = &out, &errs
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != code {
		t.Fatalf("%s %.300v: %v, want exit code %d\n%s%s", command, args, err, code, &out, &errs)
	}
	return strings.TrimSpace(out.String()), errs.String()
}

// A daemon is a spard process.
type daemon struct {
	*devnet.Process
	t    testing.TB
	role string
}

func spawn(t testing.TB, role string, flags ...string) *daemon {
	t.Helper()
	return spawnIn(t, filepath.Join(t.TempDir(), role), role, flags...)
}

func spawnIn(t testing.TB, dir, role string, flags ...string) *daemon {
	t.Helper()
	p, err := devnet.StartProcess(t.Context(), filepath.Join(bin, "spard"), dir, role, flags...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if p.Kill(); t.Failed() {
			log := Must(os.ReadFile(p.LogPath()))
			t.Logf("log of %s:\n%s", p.Name, log[max(0, len(log)-3000):])
		}
	})
	return &daemon{p, t, role}
}

// again starts a stopped daemon on the same data and address.
func (d *daemon) again(flags ...string) *daemon {
	d.t.Helper()
	listen, _, _ := strings.Cut(d.Address, "/p2p/")
	return spawnIn(d.t, d.Dir, d.role, append(flags, "--listen", listen)...)
}

// ctl calls a method through sparctl.
func (d *daemon) ctl(args ...string) string {
	d.t.Helper()
	stdout, _ := run(d.t, 0, "sparctl", append([]string{"--datadir", d.Dir}, args...)...)
	return stdout
}

func (d *daemon) mine(blocks int) string {
	d.t.Helper()
	hashes := call[[]string](d, "generatetoaddress", blocks, call[string](d, "getnewaddress"))
	return hashes[blocks-1]
}

func call[R any](d *daemon, method string, params ...any) R {
	d.t.Helper()
	result, err := rpc.Call[R](d.t.Context(), d.Client, method, params...)
	if err != nil {
		d.t.Fatalf("%s on %s: %v", method, d.Name, err)
	}
	return result
}

func awaitTip(t testing.TB, hash string, daemons ...*daemon) {
	t.Helper()
	for _, d := range daemons {
		Eventually(t, d.Name+" is synced at "+hash, func() bool {
			info := Must(d.Info(t.Context()))
			return info.Tip == hash && info.Synced
		})
	}
}
