package sim

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/light"
)

// A dispute makes up for most faults in the defences before it, so the promise alone would
// not show them. These invariants hold each defence to its own job.
const (
	// attentionBound is the minute after which a full node calls a block pending whatever
	// trickles in, and the time-outs of the requests then under way.
	attentionBound = 90 * time.Second

	// forwardBound allows for a first try that comes before the header.
	forwardBound = 30 * time.Second
)

func (w *world) blocks() []*nettest.Block { return slices.Concat(w.published...) }

// checkVerdicts holds that a full node accepts no invalid block, and that it works on every
// chain that has its tip's work.
func (w *world) checkVerdicts(m *member) {
	for _, b := range w.blocks() {
		if !b.Kind.Valid() && m.accepts(b.Entry) {
			w.broken("validity", fmt.Sprintf("%v has accepted %s, which is %s", m, name(b.Entry), b.Kind))
		}
		undecided := b.Work.Cmp(m.Index.Tip().Work) >= 0 && m.Verdict(b.Entry) == string(chain.Sampling)
		if m.undecided.measure(&w.backlog, b, undecided) > attentionBound {
			w.broken("attention", fmt.Sprintf("%v has had no verdict on %s for %v", m, name(b.Entry), attentionBound))
		}
	}
}

// checkSamples holds that a light node samples no block of which its named honest peer has not
// heard, and that the peer gets the samples.
func (w *world) checkSamples(l *link) {
	for _, b := range w.blocks() {
		// A full node stores nothing of a chain that is far behind its own.
		if b.Work.Cmp(l.peer.Index.LeastWork()) < 0 {
			continue
		}
		asked, theirs := w.services.sampled(b, l.node), l.peer.Index.Lookup(b.Hash)
		if theirs == nil && l.named() && asked.first.Sub(l.contact) > reconnect && !w.congestedBefore(asked.first) {
			w.broken("secrecy", fmt.Sprintf("%v has sampled %s, of which %v has not heard", l.node, name(b.Entry), l.peer))
		}
		// Only of a block that it is rebuilding does a full node show what it has. No samples
		// are kept for a peer that has stopped counting.
		due := l.node.hasSampled(b) && asked.first.After(l.lapsed) && l.peer.accepts(b.Parent) && b.Work.Cmp(l.peer.Index.Tip().Work) >= 0
		if l.unsent.measure(&w.backlog, b, due && !l.peer.has(b, asked.answered)) > forwardBound {
			w.broken("forwarding", fmt.Sprintf("%v has lacked samples of %s for %v, which %v had", l.peer, name(b.Entry), forwardBound, l.node))
		}
	}
}

// congestedBefore reports whether links were busy for the four windows that a peer has to answer an
// announcement, in the time of two tries. A light node then samples without that answer.
func (w *world) congestedBefore(at time.Time) bool {
	try := 4 * w.Network.SampleWindow
	return w.backlog.since(at.Add(-2*try))-w.backlog.since(at) <= try
}

// hasSampled reports whether a light node has had all samples of a block, and no proof.
func (m *member) hasSampled(b *nettest.Block) bool {
	e := m.Index.Lookup(b.Hash)
	return e != nil && m.Index.State(e).Available && m.Index.State(e).Fault == nil && Must(m.Light.Receipt(e)).Method == light.BySamples
}

// has reports whether a full node has some base symbols of a block, or no use for them.
func (m *member) has(b *nettest.Block, indices []int) bool {
	e := m.Index.Lookup(b.Hash)
	if e == nil {
		return len(indices) == 0
	}
	if state := m.Index.State(e); state.Available || state.Reason.Final() {
		return true
	}
	symbols := m.Full.Source.Symbols(context.Background(), e, 0, indices)
	return len(symbols) == len(indices) && !slices.ContainsFunc(symbols, func(symbol []byte) bool { return symbol == nil })
}

// spells records since when something has been so of each block. The zero value is ready.
type spells struct{ since map[*nettest.Block]time.Time }

// measure returns for how long it has been so without a break.
func (s *spells) measure(due *backlog, b *nettest.Block, so bool) time.Duration {
	if s.since == nil {
		s.since = map[*nettest.Block]time.Time{}
	}
	if !so {
		delete(s.since, b)
		return 0
	}
	if s.since[b].IsZero() {
		s.since[b] = time.Now()
	}
	return due.since(s.since[b])
}
