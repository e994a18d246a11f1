package sim

import (
	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/samplemsg"
)

// What things take on the wire, in bytes.
const (
	wholeHeader = 8600
	leanHeader  = wholeHeader - 32*chain.Roots
	oneClaim    = 200

	// A block has up to mostSamples from a light node, each behind a handshake.
	mostSamples  = 35
	oneHandshake = 1200
)

// owe makes some bytes due on the worst placed link.
func (w *world) owe(bytes int) { w.backlog.add(promised(w.wiring.carries(bytes))) }

// oweAll makes due what one link may have to carry to or from every other machine.
func (w *world) oweAll(bytes int) {
	others := len(w.members()) - 1
	if !w.honest {
		others += len(w.rogues)
	}
	w.owe(others * bytes)
}

// bodyBytes is what one node needs of a block beyond its header: its samples, or else its whole tree.
func bodyBytes(e *chain.Entry) int {
	if e.PayloadSize == 0 {
		return 0
	}
	return max(mostSamples*(oneHandshake+samplemsg.Size(e.Layers())), e.TreeSize())
}

// oweBlock makes a block due to every machine. The rogues are given those that the first node mines while alone.
func (w *world) oweBlock(e *chain.Entry) {
	if others := len(w.members()) - 1; others > 0 {
		w.oweAll(wholeHeader)
		w.owe(others * bodyBytes(e))
	}
}

// oweCatchUp makes due the blocks that a member lacks of the full nodes' chains, and theirs of its own.
func (w *world) oweCatchUp(m *member) {
	for _, full := range w.fulls {
		w.owe(w.lacking(m, full) + w.lacking(full, m))
	}
}

// lacking returns the bytes that a member needs to reach another's tip. The header of an empty block
// is lean, unless a rogue that sends it whole may be the one to send it.
func (w *world) lacking(m, leader *member) (bytes int) {
	for e := leader.Index.Tip(); !m.accepts(e); e = e.Parent {
		if (w.honest || !w.wholeHeaders) && e.PayloadSize == 0 {
			bytes += leanHeader
		} else {
			bytes += wholeHeader + bodyBytes(e)
		}
	}
	return bytes
}
