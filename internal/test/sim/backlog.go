package sim

import (
	"time"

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

// A backlog is the times in which the slowest link may be busy with bytes that moves have made due. No
// bound runs in them. It follows from the moves alone, so a node earns no time by wasting bytes.
type backlog []period

type period struct{ start, end time.Time }

// add queues some time behind what is due already.
func (b *backlog) add(d time.Duration) {
	now := time.Now()
	if last := len(*b) - 1; last >= 0 && (*b)[last].end.After(now) {
		(*b)[last].end = (*b)[last].end.Add(d)
		return
	}
	*b = append(*b, period{now, now.Add(d)})
}

// between returns the time from one moment to another in which nothing was due.
func (b backlog) between(from, to time.Time) time.Duration {
	idle := to.Sub(from)
	for _, p := range b {
		idle -= max(0, min(p.end.Sub(from), to.Sub(from))-max(p.start.Sub(from), 0))
	}
	return idle
}

func (b backlog) since(from time.Time) time.Duration { return b.between(from, time.Now()) }

// owe makes some bytes due, for which the nodes are promised one and a half times their time on the link.
func (w *world) owe(bytes int) { w.backlog.add(w.wiring.carries(bytes) * 3 / 2) }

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
