package light

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
)

// Final reports whether a block's challenge window has passed, and every dialled full peer
// that counts has said since then that it holds the block.
func (n *Node) Final(e *chain.Entry) bool { return n.witnesses.final(e) }

// LastFinal returns the last final block of the accepted chain.
func (n *Node) LastFinal() *chain.Entry { return locked(n.witnesses, n.witnesses.panel.LastFinal) }

// Vouched returns the last block of the accepted chain that the dialled full peers hold too, or
// nil if the node has none. A wallet should count no confirmation beyond it.
func (n *Node) Vouched() *chain.Entry {
	return locked(n.witnesses, func() *chain.Entry {
		n.witnesses.seat() // so that a new claim or peer counts at once
		return n.witnesses.panel.Vouched(time.Now())
	})
}

// RemovePeer disconnects a peer and stops redialling it. Finality waits for it no longer, as it
// would for one that has merely gone away.
func (n *Node) RemovePeer(id peer.ID) error {
	err := n.cfg.Host.RemovePeer(id)
	n.witnesses.mu.Lock()
	defer n.witnesses.mu.Unlock()
	n.witnesses.panel.Dismiss(id)
	return err
}

// A Witness is a full peer that the node has dialled.
type Witness struct {
	ID       peer.ID
	Counts   bool         // finality waits for it
	Held     *chain.Entry // its last block of the node's chain, when it last said; or nil
	Disputed *chain.Entry // the block after that, if it has lacked it for too long

	Offered    bool // the node has had that block whole, for it to take
	OverBudget bool // the node does not fetch that block for it

	// Since when a block has waited for it, to be final and to be shown to wallets. Each is zero
	// unless that is longer than an honest peer takes.
	HoldsUpFinality, HoldsUpWallets time.Time
}

// Witnesses lists the peers on whose word blocks are disputed and become final.
func (n *Node) Witnesses() (witnesses []Witness) {
	for _, s := range n.witnesses.standings() {
		witnesses = append(witnesses, Witness{s.ID, s.Counts, s.Held, s.Disputed, s.Offered, s.Overdrawn, s.HoldsUpFinality, s.HoldsUpWallets})
	}
	return witnesses
}

// DisputedBy returns the witnesses that dispute a block, or an ancestor of it.
func (n *Node) DisputedBy(e *chain.Entry) (ids []peer.ID) {
	if n.cfg.Index.State(e).Reason.Final() {
		return nil
	}
	doubted := slices.DeleteFunc(n.cfg.Index.Verdicts.Doubted(), func(d *chain.Entry) bool { return !e.Contains(d) })
	for _, w := range n.Witnesses() {
		lacksDoubted := slices.ContainsFunc(doubted, func(d *chain.Entry) bool { return w.Held != nil && !n.cfg.Sync.Claims(w.ID, d) })
		if lacksDoubted || w.Disputed != nil && e.Contains(w.Disputed) {
			ids = append(ids, w.ID)
		}
	}
	return ids
}
