package e2e

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"

	. "github.com/spar-node/spar/internal/test/testkit"
)

func writeConfig(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "spard.toml")
	Check(os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestAFlagBeatsTheEnvironmentWhichBeatsTheFile(t *testing.T) {
	t.Setenv("SPAR_LOGLEVEL", "warn")
	t.Setenv("SPAR_SAMPLE_TIMEOUT", "2s")
	path := writeConfig(t, "loglevel = 'error'\nsample-timeout = '3s'\nconfidence = 0.5\ndatadir = 'here'\n")
	stdout, _ := run(t, 0, "spard", "light", "--check", "--config", path, "--loglevel", "debug")
	for _, want := range []string{`"LogLevel": "debug"`, `"SampleTimeout": 2000000000`, `"Confidence": 0.5`, filepath.Join(filepath.Dir(path), "here")} {
		if !strings.Contains(stdout, want) {
			t.Errorf("no %s in %s", want, stdout)
		}
	}
	t.Setenv("SPAR_RPCLISTEN", "nowhere")
	if _, stderr := run(t, 2, "spard", "light", "--check"); !strings.Contains(stderr, "SPAR_RPCLISTEN") {
		t.Error(stderr)
	}
}

func TestFilesSavedOnWindowsReadTheSame(t *testing.T) {
	inTurn(t)
	for flag, name := range map[string]string{"--config": "spard.toml", "--network": "network.toml"} {
		text := strings.Replace(string(Must(os.ReadFile(filepath.Join(Root(), "contrib", name)))), `genesis-message = ""`, `genesis-message = "Grüße"`, 1)
		want, _ := run(t, 0, "spard", "full", "--check", flag, writeConfig(t, text))
		windows := "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")
		for _, saved := range []string{windows, string(Must(binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(windows)))))} {
			if got, _ := run(t, 0, "spard", "full", "--check", flag, writeConfig(t, saved)); got != want {
				t.Errorf("%s reads as %s", name, got)
			}
		}
	}
}

func TestTheSampleHasEveryKey(t *testing.T) {
	inTurn(t)
	sample := string(Must(os.ReadFile(filepath.Join(Root(), "contrib", "spard.toml"))))
	for _, role := range []string{"full", "light"} {
		help, _ := run(t, 0, "spard", role, "--help")
		for _, flag := range regexp.MustCompile(`(?m)^ {6}--([a-z-]+)`).FindAllStringSubmatch(help, -1) {
			if flag[1] != "config" && flag[1] != "check" && !strings.Contains(sample, flag[1]+" = ") {
				t.Errorf("no key %s", flag[1])
			}
		}
	}
}

func TestBadFilesAreNamedWithTheLine(t *testing.T) {
	inTurn(t)
	const network = "name = 'n'\ngenesis-time = 2020-01-01T00:00:00Z\n"
	for _, c := range [][3]string{
		{"--config", "\n\nrpc_listen = 'x'", ":3: rpc_listen: unknown key; did you mean rpclisten?"},
		{"--config", "confidence = 0.9", ":1: confidence: unknown key"},
		{"--config", "\n[node]\nmine = true", ":2: node: unknown key"},
		{"--config", "\nmine = 'yes'", ":2: mine: bad value \"yes\": expected true or false"},
		{"--config", "mine = true\nmine = false", ":2: "},
		{"--config", "\nmine-interval = 5", ":2: mine-interval: bad value \"5\": expected a time with its unit"},
		{"--config", "\nrpclisten = 'x'", ":2: rpclisten: \"x\" is not HOST:PORT"},
		{"--config", "rpcpass = 1e3", ":1: rpcpass: expected text in quotes"},
		{"--config", `datadir = "C:\temp"`, ":1: datadir: the value has a control character"},
		{"--config", "\nnetwork = regtest", ":2: not valid TOML"},
		{"--config", "network =\u00a0'regtest'", ":1: not valid TOML (U+00A0"},
		{"--config", "\nnetwork = “regtest”", ":2: not valid TOML (U+201C '“' can only stand inside straight quotes"},
		{"--config", "\n# Gr\xfc\xdfe", ":2: this is not UTF-8"},
		{"--network", "name = 'n'", "genesis-time is missing"},
		{"--network", network + "pow-limit = 'ffffffff'", ":3: pow-limit: must be"},
		{"--network", network + "retarget-blocks = 2.016", ":3: retarget-blocks: bad value"},
		{"--network", network + "max-payload = '8MiB'", ":3: max-payload: must be"},
		{"--network", network + "bootstrap = ['seed.example']", ":3: bootstrap:"},
	} {
		if _, stderr := run(t, 2, "spard", "full", "--check", c[0], writeConfig(t, c[1])); !strings.Contains(stderr, c[2]) {
			t.Errorf("%q: %s", c[1], stderr)
		}
	}
}

func TestVersionAndCompletion(t *testing.T) {
	inTurn(t)
	for _, command := range []string{"spard", "sparctl"} {
		version, _ := run(t, 0, command, "--version")
		if script, _ := run(t, 0, command, "completion", "bash"); !strings.HasPrefix(version, command+" version ") || !strings.Contains(script, "__start_"+command) {
			t.Errorf("%s: %s", command, version)
		}
	}
}
