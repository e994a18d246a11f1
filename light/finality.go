package light

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
)

// Final reports whether a block's challenge window has passed, and every dialled full peer
// that counts has said since then that it holds the block.
func (n *Node) Final(e *chain.Entry) bool { return n.witnesses.final(e) }

// LastFinal returns the last final block of the accepted chain.
func (n *Node) LastFinal() *chain.Entry { return locked(n.witnesses, n.witnesses.panel.LastFinal) }

// A Witness is a full peer that the node has dialled.
type Witness struct {
	ID        peer.ID
	Connected bool
	Counts    bool         // finality waits for it
	Held      *chain.Entry // its last block of the node's chain, when it last said; or nil
	Disputed  *chain.Entry // the block after that, if it has lacked it for too long

	Offered    bool // the node has had that block whole, for it to take
	OverBudget bool // the node does not fetch that block for it
}

// Witnesses lists the peers on whose word blocks are disputed and become final.
func (n *Node) Witnesses() (witnesses []Witness) {
	for _, s := range n.witnesses.standings() {
		witnesses = append(witnesses, Witness{s.ID, s.Present, s.Counts, s.Held, s.Disputed, s.Offered, s.Overdrawn})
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
