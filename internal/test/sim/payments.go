package sim

import (
	"fmt"

	"github.com/spar-node/spar/internal/test/nettest"
)

const (
	// fee gets a payment without padding into a mempool.
	fee = 1000

	// severalPieces is a padding that makes a block, or a proof against it, too large for a first piece.
	severalPieces = 70_000
)

// pay has a full node mine a block with a payment. A rogue's code makes it, but no rogue serves it.
func (w *world) pay(d dice) {
	m, padding, relayed := pick(d, w.fulls...), pick(d, 0, 0, 20_000, severalPieces), d.oneIn(2)
	if m.down {
		return
	}
	b := w.forge(m.Index.Tip(), padding, nettest.Paying)[0]
	if relayed {
		w.relay(b)
	}
	w.say(fmt.Sprintf("%v mines a payment, padded by %d, in %s", m, padding, name(b.Entry)))
	if _, err := m.Full.Submit(b.Header, b.Txs); err != nil {
		w.broken("progress", fmt.Sprintf("%v refuses its own block: %v", m, err))
	}
	w.oweBlock(b.Entry)
}

// relay puts a block's payment in the mempools that take it, so that those nodes ask for an outline.
func (w *world) relay(b *nettest.Block) {
	for _, m := range w.fulls {
		if !m.down && len(b.Txs) > 0 && m.Full.SendTx(b.Txs[0]) == nil {
			w.say(fmt.Sprintf("%v has the payment of %s in its mempool", m, name(b.Entry)))
		}
	}
}
