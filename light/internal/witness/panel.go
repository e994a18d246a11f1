package witness

import (
	"slices"
	"sort"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/netsync"
)

// maxAway bounds the witnesses that are no longer dialled. The newest go first, so no
// stream of new peers pushes out an old one.
const maxAway = 64

// A Chain is the node's own view. A *chain.Index is one.
type Chain interface {
	Tip() *chain.Entry
	State(e *chain.Entry) chain.State
}

// A Panel is a node's witnesses. It is not safe for concurrent use.
type Panel struct {
	rules     Rules
	chain     Chain
	witnesses []*witness // the oldest first
	budgets   map[string]*budget
	final     *chain.Entry
	ticked    time.Time
}

// NewPanel returns a panel with no witnesses, and only genesis final.
func NewPanel(rules Rules, c Chain) *Panel {
	return &Panel{rules: rules, chain: c, budgets: map[string]*budget{}, final: c.Tip().Ancestor(0)}
}

func (p *Panel) find(id peer.ID) *witness {
	if i := slices.IndexFunc(p.witnesses, func(w *witness) bool { return w.ID == id }); i >= 0 {
		return p.witnesses[i]
	}
	return nil
}

// Tick lets time pass, given the peers that are dialled now.
func (p *Panel) Tick(now time.Time, dialled []Peer) {
	// A machine that was suspended has not been waiting for anyone.
	passed, tip := min(max(0, now.Sub(p.ticked)), p.rules.Delay/2), p.chain.Tip()
	p.ticked = now
	p.seat(dialled, tip)
	// While nobody answers, it is this node that is cut off.
	if slices.ContainsFunc(p.witnesses, func(w *witness) bool { return w.answers(now, p.rules) }) {
		for _, w := range p.witnesses {
			if w.idling(now, p.rules, tip) {
				w.idle = min(w.idle+passed, p.rules.Patience())
			}
		}
	}
	p.expireBudgets(now)
	p.finalise(tip)
}

func (p *Panel) seat(dialled []Peer, tip *chain.Entry) {
	listed := make(map[peer.ID]bool)
	for _, d := range dialled {
		w := p.find(d.ID)
		if w == nil {
			w = new(witness)
			p.witnesses = append(p.witnesses, w)
		}
		// A light node stays one while it is away.
		d.Unfit = d.Unfit || w.Unfit && !d.Present
		w.Peer, listed[d.ID] = d, true
	}
	away := 0
	p.witnesses = slices.DeleteFunc(p.witnesses, func(w *witness) bool {
		if listed[w.ID] {
			return false
		}
		w.Present, away = false, away+1
		return !w.counts(p.rules, tip) || away > maxAway
	})
}

// Ask reports whether a witness is due a question, and from which height to search.
func (p *Panel) Ask(id peer.ID, now time.Time) (guess int32, due bool) {
	w, tip := p.find(id), p.chain.Tip()
	if w == nil || !w.Present {
		return 0, false
	}
	if guess = tip.Height; w.lacked != nil {
		guess = w.said.Held.Height
	}
	// One that holds the tip has nothing to add until another block's window has passed.
	// But while the node waits for another, it has to know that it is not cut off itself.
	waiting := slices.ContainsFunc(p.witnesses, func(other *witness) bool { return other.counts(p.rules, tip) && other.idling(now, p.rules, tip) })
	if w.said.Held == tip && w.asked.IsZero() && (!waiting || now.Sub(w.said.At) < 3*p.rules.Delay) && p.ripe(tip, now) == p.ripe(tip, w.said.At) {
		return guess, false
	}
	if w.asked.IsZero() {
		w.asked = now
	}
	return guess, true
}

// Hear takes in a witness's answer.
func (p *Panel) Hear(id peer.ID, said netsync.Progress) {
	if w := p.find(id); w != nil && said.At.After(w.said.At) {
		w.hear(said, p.rules)
	}
}

// ripe returns the last block of an accepted chain whose window had passed at a time.
func (p *Panel) ripe(end *chain.Entry, at time.Time) *chain.Entry {
	return end.Ancestor(int32(sort.Search(int(end.Height), func(below int) bool {
		return p.chain.State(end.Ancestor(int32(below) + 1)).AcceptedAt.Add(p.rules.Window).After(at)
	})))
}

// least returns the lowest of the blocks that the witnesses who count name on the node's
// chain, or nil if none counts.
func (p *Panel) least(tip *chain.Entry, name func(held *chain.Entry, at time.Time) *chain.Entry) (least *chain.Entry) {
	for _, w := range p.witnesses {
		if !w.counts(p.rules, tip) {
			continue
		}
		if w.said.Held == nil {
			return tip.Ancestor(0)
		}
		if e := name(tip.Fork(w.said.Held), w.said.At); least == nil || e.Height < least.Height {
			least = e
		}
	}
	return least
}

func (p *Panel) finalise(tip *chain.Entry) {
	for !p.chain.State(p.final).Accepted {
		p.final = p.final.Parent
	}
	if e := p.least(tip, p.ripe); e != nil && !p.final.Contains(e) {
		p.final = e
	}
}

// Final reports whether a block's window has passed, and every witness that counted has said
// since that it holds the block.
func (p *Panel) Final(e *chain.Entry) bool { return p.final.Contains(e) && p.chain.State(e).Accepted }

// Furthest returns the block that has last become final, even while the node follows another chain.
func (p *Panel) Furthest() *chain.Entry { return p.final }

// LastFinal returns the last final block of the node's chain.
func (p *Panel) LastFinal() *chain.Entry { return p.chain.Tip().Fork(p.final) }

// Held returns the last block of the node's chain that every witness who counts has held.
func (p *Panel) Held() *chain.Entry {
	tip := p.chain.Tip()
	if e := p.least(tip, func(held *chain.Entry, _ time.Time) *chain.Entry { return held }); e != nil {
		return e
	}
	return tip
}

// A Standing is what the panel knows of one witness.
type Standing struct {
	Peer
	Counts    bool
	Held      *chain.Entry // as it last said, or nil
	Disputed  *chain.Entry // or nil
	Offered   bool
	Overdrawn bool
	Idle      time.Duration // for which the node has waited on it alone
}

// Standings describes every witness.
func (p *Panel) Standings() (standings []Standing) {
	tip := p.chain.Tip()
	for _, w := range p.witnesses {
		if !w.Unfit {
			standings = append(standings, Standing{w.Peer, w.counts(p.rules, tip), w.said.Held, w.disputed(p.rules, tip), w.offered, w.overdrawn, w.idle})
		}
	}
	return standings
}

// Offered notes that the node has the block that a witness disputes, and is handing it over.
// From here on the wait is the witness's doing.
func (p *Panel) Offered(id peer.ID, e *chain.Entry) {
	if w := p.find(id); w != nil && w.lacked == e {
		w.offered = true
	}
}
