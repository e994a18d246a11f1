package sim

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/spar-node/spar/config"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestANetworkOnRegtestsGenesisRetargets(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "network.toml")
	Check(os.WriteFile(path, []byte("name = 'n'\ngenesis = 'regtest'\nretarget-blocks = 4\nsymbol-size = 1024"), 0o600))
	network := Must(config.LoadNetwork(path))
	network.Regtest = true // for the addresses of a virtual net
	Virtual(t, network, func(net *Net) {
		full := net.Full()
		tip := full.Mine(9)
		net.AwaitTip(tip, net.Light(To(full)))
		genesis := tip.Ancestor(0)
		if genesis.Hash != *config.Regtest().Bitcoin().GenesisHash || tip.Ancestor(7).Bitcoin.Bits != genesis.Bitcoin.Bits || tip.Ancestor(8).Bitcoin.Bits >= genesis.Bitcoin.Bits {
			net.T.Errorf("on %v the target goes from %x to %x", genesis.Hash, tip.Ancestor(7).Bitcoin.Bits, tip.Ancestor(8).Bitcoin.Bits)
		}
	})
}
