//go:build unix

package e2e

import (
	"bufio"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/spar-node/spar/config"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A session is a light node that a shell has started, with its log on a pipe.
type session struct {
	*exec.Cmd
	dir  string
	pipe io.Closer
	log  *bufio.Reader
	read []string // the lines so far
}

// inShell runs a line of shell in which "$@" is the node's command, until the node has started.
func inShell(t *testing.T, line string, flags ...string) *session {
	s := &session{dir: t.TempDir()}
	s.Cmd = exec.CommandContext(t.Context(), "sh", slices.Concat(
		[]string{"-c", line, "sh", filepath.Join(bin, "spard"), "light", "--datadir", s.dir, "--rpclisten", "127.0.0.1:0"}, flags)...)
	pipe := Must(s.StderrPipe())
	s.pipe, s.log = pipe, bufio.NewReader(pipe)
	Check(s.Start())
	t.Cleanup(func() { _ = s.Wait() }) // the test may have waited
	s.await(t, "node started")
	return s
}

func (s *session) await(t *testing.T, text string) {
	t.Helper()
	for !strings.Contains(strings.Join(s.read, ""), text) {
		line, err := s.log.ReadString('\n')
		if err != nil {
			t.Fatalf("no %q in %q", text, s.read)
		}
		s.read = append(s.read, line)
	}
}

// A terminal that closes also ends whatever reads the log, and its shell repeats the signal.
func TestAHangUpStopsANodeCleanly(t *testing.T) {
	inTurn(t)
	if signal.Ignored(syscall.SIGHUP) {
		t.Skip("the tests run under nohup")
	}
	s := inShell(t, `exec "$@"`)
	Check(s.pipe.Close())
	for range 20 {
		Check(s.Process.Signal(syscall.SIGHUP))
	}
	if err := s.Wait(); err != nil {
		t.Errorf("it ended with %v", err)
	}
	if _, err := os.Stat(filepath.Join(s.dir, "rpc.addr")); err == nil {
		t.Error("it has left rpc.addr")
	}
}

func TestNohupIsRespected(t *testing.T) {
	inTurn(t)
	s := inShell(t, `exec nohup "$@"`)
	Check(s.Process.Signal(syscall.SIGHUP))
	run(t, 0, "sparctl", "--datadir", s.dir, "uptime")
	run(t, 0, "sparctl", "--datadir", s.dir, "stop")
	s.await(t, "node stopped")
}

// SIGQUIT ends a Go program by the way that a panic takes.
func TestTheUnitRestartsACrashButNoWrongSetting(t *testing.T) {
	inTurn(t)
	unit := Must(os.ReadFile(filepath.Join(Root(), "contrib", "spard@.service")))
	key := func(name string) string {
		return string(regexp.MustCompile(`(?m)^` + name + `=(.*)$`).FindSubmatch(unit)[1])
	}
	final := Must(strconv.Atoi(key("RestartPreventExitStatus")))
	for environment, restarts := range map[string]bool{key("Environment"): true, "GOTRACEBACK=": false} { // the second is the control
		s := inShell(t, "ulimit -c "+key("LimitCORE")+"; export "+environment+`; exec "$@"`)
		Check(s.Process.Signal(syscall.SIGQUIT))
		Must(io.Copy(io.Discard, s.log))
		if err := s.Wait(); err == nil || (s.ProcessState.ExitCode() != final) != restarts {
			t.Errorf("with %s, a crash ends with %v", environment, err)
		}
	}
	run(t, final, "spard", "light", "--config", writeConfig(t, "confidence = 2"))
}

func TestEveryLineOfAJSONLogIsJSON(t *testing.T) {
	inTurn(t)
	network := filepath.Join(Root(), "contrib", "network.toml")
	net := New(t, Must(config.LoadNetwork(network)))
	byIP, byName := net.Full().Address(), strings.Replace(net.Full().Address(), "/ip4/127.0.0.1/", "/dns4/seed.onion/", 1)
	flags := []string{"--logformat", "json", "--network", network, "--proxy", NewProxy(t).Address, "--connect", byIP, "--connect", byName}
	quiet := inShell(t, `exec "$@"`, flags...)
	quiet.await(t, path.Base(byIP))
	quiet.await(t, path.Base(byName))
	_, failure := run(t, 1, "spard", append([]string{"light", "--datadir", quiet.dir}, flags...)...)
	Check(quiet.Process.Signal(syscall.SIGTERM))
	quiet.await(t, "node stopped")
	if slices.ContainsFunc(quiet.read, func(line string) bool { return strings.Contains(line, `"ERROR"`) }) {
		t.Errorf("a library reports an error: %q", quiet.read)
	}
	talkative := inShell(t, `GOLOG_LOG_LEVEL=debug exec "$@" --loglevel debug`, flags...)
	talkative.await(t, `"logger":"swarm`)
	for _, line := range slices.Concat(quiet.read, talkative.read, []string{failure}) {
		var entry struct{ Level, Msg string }
		if err := json.Unmarshal([]byte(line), &entry); err != nil || entry.Level == "" || entry.Msg == "" {
			t.Errorf("%q is no entry: %v", line, err)
		}
	}
}
