package witness

import (
	"slices"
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
	// Tip ends the chain that the node follows, which keeps the panel's last final block.
	Tip() *chain.Entry

	// Heaviest ends the accepted chain with the most work. Witnesses are asked about that one.
	Heaviest() *chain.Entry

	State(e *chain.Entry) chain.State
}

// A Panel is a node's witnesses. It is not safe for concurrent use.
type Panel struct {
	rules     Rules
	chain     Chain
	witnesses []*witness // the oldest first
	budgets   map[string]*budget
	final     *chain.Entry

	started, ticked time.Time
	waited          time.Duration // for discovered witnesses, whichever keys they had
}

// NewPanel returns a panel with no witnesses, and only genesis final.
func NewPanel(rules Rules, c Chain, now time.Time) *Panel {
	return &Panel{rules: rules, chain: c, budgets: map[string]*budget{}, final: c.Tip().Ancestor(0), started: now, ticked: now}
}

func (p *Panel) find(id peer.ID) *witness {
	if i := slices.IndexFunc(p.witnesses, func(w *witness) bool { return w.ID == id }); i >= 0 {
		return p.witnesses[i]
	}
	return nil
}

// Tick lets time pass.
func (p *Panel) Tick(now time.Time) {
	// A machine that was suspended has not been waiting for anyone.
	passed, end := min(max(0, now.Sub(p.ticked)), p.rules.Delay/2), p.chain.Heaviest()
	for p.ticked = now; !p.chain.State(p.final).Accepted; {
		p.final = p.final.Parent
	}
	p.wait(passed, end)
	p.expireBudgets(now)
	p.finalise(end)
	p.waited = min(p.waited, p.overdue(end), p.rules.Patience())
}

// Seat takes in the peers that are dialled now.
func (p *Panel) Seat(now time.Time, dialled []Peer) {
	listed := make(map[peer.ID]bool)
	for _, d := range dialled {
		w := p.find(d.ID)
		if w == nil {
			// Keys are free, so a new one takes over the wait as it stands.
			w = &witness{seated: now, waited: min(p.waited, p.overdue(p.chain.Heaviest()))}
			p.witnesses = append(p.witnesses, w)
		}
		if !d.Present {
			d.Light, d.Claims = w.Light, w.Claims
		}
		w.become(d)
		listed[d.ID] = true
	}
	away := 0
	p.witnesses = slices.DeleteFunc(p.witnesses, func(w *witness) bool {
		if listed[w.ID] {
			return false
		}
		// It has lost its slot, or its name in a restart. Nobody has said that it is to go.
		w.become(Peer{ID: w.ID, Light: w.Light, Claims: w.Claims})
		away++
		return !p.counts(w) || away > maxAway
	})
}

func (w *witness) become(d Peer) {
	if d.Named != w.Named || d.Named && d.Present {
		w.waited = 0
	}
	w.Peer = d
}

// Dismiss forgets a witness that is banned, or that the operator has removed.
func (p *Panel) Dismiss(id peer.ID) {
	p.witnesses = slices.DeleteFunc(p.witnesses, func(w *witness) bool { return w.ID == id })
}

// Ask returns the end of the chain to ask a witness about, and the height from which to search.
// It returns nil if the witness has nothing to add.
func (p *Panel) Ask(id peer.ID, now time.Time) (end *chain.Entry, guess int32) {
	w, end := p.find(id), p.chain.Heaviest()
	switch {
	case w == nil || !w.Present || w.Light:
		return nil, 0
	case w.lacked != nil:
		return end, w.said.Held.Height
	case w.waited == 0 && slices.ContainsFunc(w.Claims, func(tip *chain.Entry) bool { return tip.Contains(end) }) && p.confirmed(w, end) == p.ripe(end, now):
		return nil, 0
	}
	return end, end.Height
}

// Hear takes in a witness's answer.
func (p *Panel) Hear(id peer.ID, said netsync.Progress) {
	w := p.find(id)
	if w == nil || !said.At.After(w.said.At) {
		return
	}
	if w.Named || p.confirms(said, said.Target) >= p.confirms(w.confirmation, said.Target) {
		w.confirmation = said
	}
	// Liars that could take back their word would hold things up in turns, and never be outvoted.
	if !w.Named && w.said.Held != nil && w.said.Held.Contains(said.Held) {
		said.Held = said.Target.Fork(w.said.Held)
	}
	provedRight := w.lacked != nil && !p.chain.State(w.lacked).Accepted
	if w.hear(said, p.rules); provedRight || p.confirmed(w, said.Target) == p.ripe(said.Target, said.At) {
		w.waited = 0
	}
}

// Offered notes that an offer of a block to a witness has ended, and whether the witness has had
// its chance to take it. From then on the wait is the witness's doing.
func (p *Panel) Offered(id peer.ID, e *chain.Entry, delivered bool, now time.Time) {
	if w := p.find(id); w != nil && w.lacked == e {
		if w.delivered = w.delivered || delivered; w.offered.IsZero() {
			w.offered = now
		}
	}
}
