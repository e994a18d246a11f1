package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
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
