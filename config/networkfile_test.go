package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/chaincfg/v2"

	. "github.com/spar-node/spar/internal/test/testkit"
)

const timedNetwork = "name = 'example'\ngenesis-time = 2026-01-01T00:00:00Z\n"

func networkOfText(t *testing.T, text string) (*Network, error) {
	path := filepath.Join(t.TempDir(), "network.toml")
	Check(os.WriteFile(path, []byte(text), 0o600))
	return LoadNetwork(path)
}

func TestFilesWithoutLaterKeysKeepTheirIDs(t *testing.T) {
	for _, defaults := range []string{"", "genesis = 'own'", "symbol-size = 256"} {
		if id := Must(networkOfText(t, timedNetwork+defaults)).ID(); id != "example-6a9737d1" {
			t.Errorf("with %q the id is %s", defaults, id)
		}
	}
}

func TestNetworksOnRegtestsGenesisDiffer(t *testing.T) {
	const likeRegtest = "genesis = 'regtest'\nhalving-blocks = 150\n"
	seen := map[string]bool{strings.TrimPrefix(Regtest().ID(), "regtest"): true}
	for _, text := range []string{
		"name = 'a'", "name = 'b'", "name = 'a'\ngenesis-message = 'x'", "name = 'a'\nblock-time = '1m'",
		timedNetwork, strings.Replace(timedNetwork, "2026", "2025", 1) + "pow-limit = '207fffff'",
	} {
		n := Must(networkOfText(t, likeRegtest+text))
		p, want := n.Bitcoin(), &chaincfg.RegressionNetParams
		if *p.GenesisHash != *want.GenesisHash || p.GenesisBlock.BlockHash() != *want.GenesisHash || p.PowLimitBits != want.PowLimitBits || p.PoWNoRetargeting || n.Regtest {
			t.Errorf("%q: genesis %v, limit %x", text, p.GenesisHash, p.PowLimitBits)
		}
		if sum := strings.TrimPrefix(n.ID(), n.Name); seen[sum] {
			t.Errorf("%q: the id %s ends as another does", text, n.ID())
		} else {
			seen[sum] = true
		}
	}
}

func TestNetworksThatCannotWorkAreRefused(t *testing.T) {
	for text, words := range map[string]string{
		"name = 'a'\ngenesis = 'mainnet'":                         `must be "own" or "regtest"`,
		timedNetwork + "symbol-size = 1000":                       "symbol-size: must be 256, 512",
		timedNetwork + "symbol-size = 8192":                       "symbol-size: must be 256, 512",
		"name = 'a'\ngenesis = 'own'":                             "genesis-time is missing",
		"name = 'a'\ngenesis = 'regtest'\npow-limit = '1e0fffff'": `must be "207fffff" or left out`,
		"name = 'a'\ngenesis = 'regtest'\ngenesis-time = 'soon'":  "must be a date",
	} {
		if _, err := networkOfText(t, text); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestTheSampleNetworkHasKibibyteSymbols(t *testing.T) {
	sample := Must(LoadNetwork(filepath.Join(Root(), "contrib", "network.toml")))
	if base := sample.Layers(sample.MaxPayload)[0]; base.SymbolSize != 1024 || base.N != 16384 {
		t.Errorf("the base is %+v", base)
	}
	if id := sample.ID(); id == Must(networkOfText(t, timedNetwork)).ID() || id != Must(networkOfText(t, timedNetwork+"symbol-size = 1024")).ID() {
		t.Errorf("the id is %s", id)
	}
}
