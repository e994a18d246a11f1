package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/light"
)

// dailyBudget is the figure of docs/disputes.md.
const dailyBudget = 64 << 20

// Four witnesses say that they lack each honest block until they are offered it. The control
// names them, which lifts their budget.
func TestFourLiarsPendNothingAndStayWithinTheirBudget(t *testing.T) {
	const liars, blockSize = 4, 990_000
	withControl(t, func(t *testing.T, discovered bool) {
		if !discovered && Scale(0, 1) == 0 {
			t.Skip("it moves a third of a gigabyte; set SPAR_LONG=1")
		}
		network := QuickRegtest(t)
		network.Regtest, network.PrivateAddresses = false, true
		Virtual(t, network, func(n *Net) {
			n.Shortcuts = true
			honest := n.Full()
			miner, options := n.Rogue(honest), []Option{To(honest), fewSamples}
			miner.Serve(Only(Everything, honest))
			var rogues []*Rogue
			for range liars {
				r := n.Rogue(honest)
				if rogues = append(rogues, r); discovered {
					network.Bootstrap = append(network.Bootstrap, Must(honest.Settings.ParsePeer(r.Address())))
				} else {
					options = append(options, To(r))
				}
			}
			node := n.Light(options...)
			if !Within(time.Minute, func() bool { return len(node.Light.Witnesses()) == 1+liars }) {
				n.T.Fatalf("the witnesses are %+v", node.Light.Witnesses())
			}

			tip := miner.Mine(miner.Genesis(), Empty)
			for range dailyBudget/blockSize + 4 {
				tip = miner.MinePadded(tip.Entry, Paying, blockSize)
				miner.Tell(tip, honest)
				miner.Claim(tip.Entry)
				n.AwaitTip(tip.Entry, node)
				if Within(2*network.DisputeDelay, func() bool { return node.Verdict(tip.Entry) != string(chain.Available) }) {
					n.T.Fatalf("block %d is %s", tip.Height, node.Verdict(tip.Entry))
				}
				for _, r := range rogues {
					height := tip.Height
					r.Say(Status{Holds: func(e *chain.Entry) bool { return e.Height <= height }})
				}
			}

			cost := node.Light.Totals().DisputeBytes.Load()
			overdrawn := slices.DeleteFunc(node.Light.Witnesses(), func(w light.Witness) bool { return !w.OverBudget })
			n.T.Logf("the liars cost %.1f MiB, and %d are over their budget", float64(cost)/(1<<20), len(overdrawn))
			if (cost <= liars*dailyBudget) != discovered || (len(overdrawn) > 0) != discovered {
				n.T.Error("the budget binds the wrong peers")
			}
		})
	})
}
