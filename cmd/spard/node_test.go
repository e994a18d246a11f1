package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	. "github.com/spar-node/spar/internal/test/testkit"
)

// FuzzSettingsFile gives any bytes to --config, which must print settings or an error.
func FuzzSettingsFile(f *testing.F) {
	f.Add(Must(os.ReadFile(filepath.Join(Root(), "contrib", "spard.toml"))))
	f.Add([]byte("connect = ['/ip4/127.0.0.1/tcp/1/p2p/12D3KooWGC6TvWhfapngvX6wvJHMYvKpDMXPb3ZnCZ6dMoaMtimQ']\nrpclisten = '[::1]:1'"))
	f.Add([]byte("mine-interval = '1s'\nminingaddr = 'bcrt1qw508d6qejxtdg4y5r3zarvary0c5xw7kygt080'\nexternaladdr = '127.0.0.1:2'"))
	f.Add([]byte("confidence = 0.5\nproxy = '127.0.0.1:9'\ntrust = '00'\nnetwork = 'regtest-weak'"))
	path := filepath.Join(f.TempDir(), "spard.toml")
	f.Fuzz(func(t *testing.T, text []byte) {
		Check(os.WriteFile(path, text, 0o600))
		for _, command := range []*cobra.Command{fullCommand(), lightCommand()} {
			var out bytes.Buffer
			command.SetArgs([]string{"--check", "--config", path})
			command.SetOut(&out)
			command.SetErr(io.Discard)
			if err := command.Execute(); err == nil && !json.Valid(out.Bytes()) {
				t.Errorf("the settings are not JSON: %s", &out)
			}
		}
	})
}

func settingsOf(t *testing.T, command *cobra.Command, args ...string) (s struct{ DataDir, RPCListen string }, warnings string) {
	t.Helper()
	var out, errs bytes.Buffer
	command.SetArgs(append(args, "--check"))
	command.SetOut(&out)
	command.SetErr(&errs)
	if err := command.Execute(); err != nil {
		t.Fatalf("%q: %v", args, err)
	}
	Check(json.Unmarshal(out.Bytes(), &s))
	return s, errs.String()
}

func TestTheSampleSuitsBothRolesAtOnce(t *testing.T) {
	sample := filepath.Join(Root(), "contrib", "spard.toml")
	full, _ := settingsOf(t, fullCommand(), "--config", sample)
	if light, _ := settingsOf(t, lightCommand(), "--config", sample); light.RPCListen == full.RPCListen || light.DataDir == full.DataDir {
		t.Errorf("they have %v and %v", full, light)
	}
}

func TestAFileMayNameAnyFolder(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows allows few of these names")
	}
	home := filepath.Join(t.TempDir(), OddName)
	Check(os.MkdirAll(filepath.Join(home, "etc"), 0o700))
	t.Setenv("HOME", home)
	t.Chdir(filepath.Join(home, "etc"))
	Check(os.WriteFile("regtest", []byte("name = 'n'\ngenesis-time = 2020-01-01T00:00:00Z\nretarget-blocks = 4"), 0o600))
	for value, want := range map[string]string{
		`'~'`: ".", `'~/a'`: "a", `'~a'`: "etc/~a", `'./~/a'`: "etc/~/a", `'~\a'`: `etc/~\a`, `'$HOME %d [*]'`: "etc/$HOME %d [*]",
		"'a\tb'": "etc/a\tb", `"a\u000Ab\\t"`: "etc/a\nb\\t",
	} {
		Check(os.WriteFile("spard.toml", []byte("network = './regtest'\ndatadir = "+value), 0o600))
		for _, file := range []string{"spard.toml", "~/etc/spard.toml"} {
			if s, warnings := settingsOf(t, fullCommand(), "--config", file); s.DataDir != filepath.Join(home, want) || !strings.Contains(warnings, "retarget-blocks = 4") {
				t.Errorf("%s in %s gives %q, with the warnings %q", value, file, s.DataDir, warnings)
			}
		}
	}
}

func TestAnAddressThatCannotBeDialledStopsNoNode(t *testing.T) {
	const id = "/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA"
	file := filepath.Join(t.TempDir(), "network.toml")
	for addr, warned := range map[string]int{"/ip4/127.0.0.1/tcp/1": 0, "/ip4/0.0.0.0/tcp/1": 2, "/ip4/127.0.0.1/udp/1/quic-v1": 2} {
		Check(os.WriteFile(file, []byte("name = 'n'\ngenesis-time = 2020-01-01T00:00:00Z\nbootstrap = ['"+addr+id+"']"), 0o600))
		if _, warnings := settingsOf(t, lightCommand(), "--network", file, "--connect", addr+id); strings.Count(warnings, addr) != warned {
			t.Errorf("%s gives the warnings %q", addr, warnings)
		}
	}
}

func TestADaemonNeedsItsRPCPort(t *testing.T) {
	command := lightCommand()
	command.SetArgs([]string{"--check", "--rpclisten", ""})
	command.SetOut(io.Discard)
	command.SetErr(io.Discard)
	if err := command.Execute(); err == nil || !strings.HasPrefix(err.Error(), "--rpclisten") {
		t.Errorf("got %v", err)
	}
}
