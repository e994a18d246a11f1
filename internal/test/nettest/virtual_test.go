package nettest

import (
	"testing"
	"time"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestNodesComeBackAtTheirAddresses(t *testing.T) {
	Virtual(t, config.Regtest(), func(n *Net) {
		full := n.Full()
		light := n.Light(To(full))
		n.AwaitTip(full.Mine(3), light)
		full = full.Restart()
		n.AwaitTip(full.Mine(1), light)
		full.Kill()
		time.Sleep(time.Minute)
		tip := full.Restart().Mine(1)
		n.AwaitTip(tip, light)
		if height, err := Call[int32](light, "getblockcount"); height != 5 || err != nil {
			n.T.Errorf("the light node is at height %d: %v", height, err)
		}
	})
}

func TestRogueBlocksAreWhatTheirKindsSay(t *testing.T) {
	verdicts := map[Kind]string{
		Empty: "available", Paying: "available", Missigned: "fraud", Invented: "fraud", Overpaid: "fraud",
		Miscoded: "incorrect-coding", Bare: "pending",
	}
	for kind, verdict := range verdicts {
		t.Run(string(kind), func(t *testing.T) {
			Virtual(t, QuickRegtest(t), func(n *Net) {
				full := n.Full()
				light := n.Light(To(full))
				rogue := n.Rogue(full)
				rogue.Serve(Everything)
				b := rogue.MinePadded(Must(full.Producer.Mine(n.T.Context(), chaintest.Keys[0].Script)), kind, 20_000)
				rogue.Tell(b, full)
				rogue.Claim(b.Entry)
				n.Await(b.Entry, verdict, full, light)
				if kind == Paying {
					if _, err := Call[api.Verification](light, "verifytransaction", b.Txs[0].TxHash().String()); err != nil {
						n.T.Error(err)
					}
				}
			})
		})
	}
}
