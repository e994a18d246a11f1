//go:build unix

package guide

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	. "github.com/spar-node/spar/internal/test/testkit"
)

// prelude makes the first failure end the session. What is left running is then stopped, and
// must not have failed: 127 is a job that the page has waited for, and 143 one that took the signal.
const prelude = `set -eE
_jobs=()
trap 'echo "FAILED in the block at line $_block: $BASH_COMMAND" >&2' ERR
_end() {
	_code=$?
	trap - ERR
	set +e
	kill $(jobs -p) 2>/dev/null
	for _job in "${_jobs[@]}"; do
		wait $_job 2>/dev/null
		case $? in 0 | 127 | 143) ;; *) _code=1 && echo "FAILED in the background" >&2 ;; esac
	done
	exit $_code
}
trap _end EXIT
`

// spard moves a node's default ports, and keeps it on loopback on any network. Two nodes that
// would clash for a reader still do.
const spard = `#!/bin/sh
case $1 in
full) export SPAR_RPCLISTEN="${SPAR_RPCLISTEN:-127.0.0.1:18443}" SPAR_LISTEN="${SPAR_LISTEN:-127.0.0.1:18444}" ;;
light) export SPAR_RPCLISTEN="${SPAR_RPCLISTEN:-127.0.0.1:18445}" ;;
esac
exec "$_commands/spard" "$@"
`

// Run runs a page of the checkout as one session of bash, and returns all that it has printed. bin
// holds the built commands. The test is skipped if the page has nothing to run.
func Run(t *testing.T, bin, page string) string {
	t.Helper()
	var chosen []Block
	for _, b := range Blocks(string(Must(os.ReadFile(filepath.Join(Root(), page))))) {
		switch long := strings.HasPrefix(b.Mark, "long"); {
		case b.Mark == "", long && Scale(0, 1) == 1:
			chosen = append(chosen, b)
		case long, strings.HasPrefix(b.Mark, "skip, "):
			t.Logf("%s:%d is not run (%s): %s", page, b.Line, b.Mark, b.Lines[0])
		default:
			t.Errorf("%s:%d has the unknown mark %q", page, b.Line, b.Mark)
		}
	}
	if len(chosen) == 0 {
		t.SkipNow()
	}
	output, err := session(t, bin, chosen)
	if err != nil {
		t.Fatalf("%s: %v\n%s", page, err, output[max(0, len(output)-6000):])
	}
	return output
}

// session runs blocks in a home folder with an awkward name, which holds a copy of what a release
// has. The only change to them is that each fixed port is moved to a free one.
func session(t *testing.T, bin string, blocks []Block) (string, error) {
	bash, outside := Tool(t, "bash"), t.TempDir()
	home, path, moved := filepath.Join(outside, OddName), filepath.Join(outside, "bin"), ports{}
	work := filepath.Join(home, "spar")
	for _, dir := range []string{"contrib", "docs"} {
		Check(os.CopyFS(filepath.Join(work, dir), os.DirFS(filepath.Join(Root(), dir))))
	}
	for _, file := range []string{"README.md", "Makefile"} {
		Check(os.WriteFile(filepath.Join(work, file), Must(os.ReadFile(filepath.Join(Root(), file))), 0o600))
	}
	Check(os.Mkdir(path, 0o700))
	Check(os.Symlink(path, filepath.Join(work, "bin")))
	for _, command := range []string{"sparctl", "cmt"} {
		Check(os.Symlink(filepath.Join(bin, command), filepath.Join(path, command)))
	}
	Check(os.WriteFile(filepath.Join(path, "spard"), []byte(moved.in(spard)), 0o700))
	script := prelude
	for _, b := range blocks {
		script += moved.in(b.script())
	}

	ctx, cancel := context.WithTimeout(t.Context(), time.Duration(Scale(3, 30))*time.Minute) // it only ends a page that would hang
	defer cancel()
	cmd := exec.CommandContext(ctx, bash, "-c", script)
	cmd.Dir, cmd.SysProcAttr, cmd.WaitDelay = work, &syscall.SysProcAttr{Setpgid: true}, time.Minute
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	// With that GO, make takes the commands as built.
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "SPAR_") }),
		"HOME="+home, "TMPDIR="+home, "PATH="+path+":"+os.Getenv("PATH"), "GO=true", "_commands="+bin, "_out="+filepath.Join(outside, "out"))
	output, err := cmd.CombinedOutput()
	return string(output), err
}

// ports has the port that stands for each of a page's.
type ports map[string]string

var fixedPort = regexp.MustCompile(`(127\.0\.0\.1:|localhost:|/tcp/|-rpcport[= ])([1-9]\d*)`)

func (p ports) in(text string) string {
	return fixedPort.ReplaceAllStringFunc(text, func(found string) string {
		parts := fixedPort.FindStringSubmatch(found)
		if p[parts[2]] == "" {
			p[parts[2]] = freePort()
		}
		return parts[1] + p[parts[2]]
	})
}

// These ports lie below those that the kernel hands out, so nothing takes one in the meantime.
var (
	firstPort = 25_000 + rand.IntN(3000)
	usedPorts atomic.Int64
)

func freePort() string {
	for {
		port := strconv.Itoa(firstPort + int(usedPorts.Add(1)))
		if listener, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil {
			Check(listener.Close())
			return port
		} else if usedPorts.Load() > 3000 {
			panic(fmt.Errorf("no free port: %w", err))
		}
	}
}
