package chain_test

import (
	"testing"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestMoreWorkAloneTakesNoNodeOffItsFinalBlock(t *testing.T) {
	for name, release := range map[string]func(x *chain.Index, final *chain.Entry){
		"an earlier mark": func(x *chain.Index, final *chain.Entry) { x.Verdicts.MarkFinal(final.Parent) },
		"a proof": func(x *chain.Index, final *chain.Entry) {
			Must(x.Proofs.Add(final, &chain.Proof{Block: final.Hash, Reason: chain.Fraud}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			InVirtualTime(t, func(t *testing.T) {
				c := chaintest.New(t, config.Light)
				expect := func(when string, tip, heaviest *chain.Entry) {
					t.Helper()
					if c.Index.Tip().Hash != tip.Hash || c.Index.Heaviest().Hash != heaviest.Hash {
						t.Fatalf("%s, the tip is at height %d and the heaviest chain at %d", when, c.Index.Tip().Height, c.Index.Heaviest().Height)
					}
				}
				final := acceptLater(c, acceptLater(c, c.Index.Tip()))
				c.Index.Verdicts.MarkFinal(final)
				rival := acceptLater(c, acceptLater(c, acceptLater(c, final.Parent)))
				expect("beside a rival", final, rival)
				next := acceptLater(c, final)
				expect("after another block", next, rival)
				Check(c.Index.Verdicts.Doubt(rival.Parent))
				expect("with the rival in doubt", next, next)
				Check(c.Index.Verdicts.Dispel(rival.Parent))

				c.Close()
				c = chaintest.Open(t, c.Dir, config.Light, c.Index.Network())
				final = c.Index.Lookup(final.Hash)
				c.Index.Verdicts.MarkFinal(final)
				expect("after a restart", next, rival)
				release(c.Index, final)
				expect("in the end", rival, rival)
			})
		})
	}
}
