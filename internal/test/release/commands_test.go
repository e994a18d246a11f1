//go:build gate

package release

import (
	"cmp"
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestCommandsAndFlags(t *testing.T) {
	eachRelease(t, func(t *testing.T, release build) {
		requireKept(t, commands(t, release), commands(t, current))
	})
}

func commands(t *testing.T, b build) surface {
	s := surface{}
	for _, program := range Must(os.ReadDir(b.bin)) {
		s.addCommand(t, b, strings.TrimSuffix(program.Name(), ".exe"))
	}
	// sparctl leaves this command out of its help.
	s.addCommand(t, b, "sparctl", "completion")
	return s
}

// flagLine matches a flag's shorthand, name and type in the help that cobra prints.
var flagLine = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)(?: (\S+))?  `)

// addCommand notes what the help says of a command, and of those below it.
func (s surface) addCommand(t *testing.T, b build, words ...string) {
	help, err := b.run(words[0], slices.Concat(words[1:], []string{"--help"})...)
	if err != nil {
		t.Errorf("%s: %v", b.name, err)
		return
	}
	name := strings.Join(words, " ")
	s.add("%s is a command", name)
	for _, flag := range flagLine.FindAllStringSubmatch(help, -1) {
		s.add("%s has the flag %s, of type %s", name, flag[2], cmp.Or(flag[3], "bool"))
		if flag[1] != "" {
			s.add("%s has %s for %s", name, flag[1], flag[2])
		}
	}
	_, list, _ := strings.Cut(help, "Available Commands:\n")
	list, _, _ = strings.Cut(list, "\n\n")
	for line := range strings.Lines(list) {
		s.addCommand(t, b, append(slices.Clone(words), strings.Fields(line)[0])...)
	}
}

// The release's example of a network file sets every key, and an unknown key is an error.
func TestSettingsAndNetworkFiles(t *testing.T) {
	eachRelease(t, func(t *testing.T, release build) {
		examples := filepath.Join(release.source, "contrib")
		requireKept(t, settings(t, release, examples), settings(t, current, examples))
	})
}

func settings(t *testing.T, b build, examples string) surface {
	s := surface{}
	for _, given := range [][2]string{
		{"--network", "regtest"},
		{"--network", "regtest-weak"},
		{"--network", filepath.Join(examples, "network.toml")},
		{"--config", filepath.Join(examples, "spard.toml")},
	} {
		for _, role := range []string{"full", "light"} {
			printed, err := b.run("spard", role, "--check", given[0], given[1])
			if err != nil {
				t.Errorf("%s: %v", b.name, err)
				continue
			}
			inForce := json.RawMessage(printed)
			s.addShape("spard "+role+" --check: output", inForce)
			// Nodes whose ids differ refuse each other.
			s.add("%s %s gives the network id %s", given[0], filepath.Base(given[1]), decode[struct{ Network struct{ ID string } }](inForce).Network.ID)
		}
	}
	return s
}
