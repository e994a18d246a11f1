package sim

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/node"
)

// historyBound allows for the grace that a witness gets to vouch, and for its rest after a failure.
const historyBound = 14 * disputeDelay

// openWallet watches the script that every reward and payment goes to.
func (m *member) openWallet() { m.wallet = m.Watch(chaintest.Keys[0].Script) }

// hidePayments has the rogues leave some blocks out of their filters, and gives a light node a wallet.
func (w *world) hidePayments(d dice) {
	m, every := pick(d, w.lights...), int32(d.between(1, 3))
	w.say(fmt.Sprintf("the rogues hide one block in %d from their filters, and %v has a wallet", every, m))
	for _, r := range w.rogues {
		r.Filter(func(e *chain.Entry) bool { return e.Height%every == 0 })
	}
	if m.wallet == nil && !m.down {
		m.openWallet()
	}
}

// checkWallets holds each history to the blocks of the light node's chain, as its honest peer has them.
func (w *world) checkWallets() {
	for _, l := range w.links {
		if l.node.wallet == nil {
			continue
		}
		w.await(fmt.Sprint(l.node, " has its wallet's whole history"), historyBound, func() bool {
			tip := l.peer.Index.Lookup(l.node.Index.Tip().Hash)
			if tip == nil || !l.peer.accepts(tip) {
				return false
			}
			var want []chainhash.Hash
			for _, e := range tip.Path(1, int(tip.Height)) {
				want = append(want, Must(Must(l.peer.Full.Ledger.Block(e)).TxHashes())...)
			}
			confirmed := slices.DeleteFunc(slices.Clone(l.node.wallet.History()), func(tx node.Transaction) bool { return tx.Height == 0 })
			return slices.EqualFunc(confirmed, want, func(tx node.Transaction, txid chainhash.Hash) bool { return tx.Tx.TxHash() == txid })
		})
	}
}
