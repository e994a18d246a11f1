package witness

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/netsync"
)

// A trial drives a panel through one seed's events. It keeps its own account of each peer, to which
// it holds the rules of docs/disputes.md.
type trial struct {
	scene
	*rand.Rand
	actors []*actor
	keys   int
	seen   *tally

	unnamed bool // the control: the panel is not told who is named
	broken  string
}

// A tally counts the outcomes without which a rule would hold for want of a case.
type tally struct{ finals, awayOutvoted, discoveredOutvoted, replaced, withheld int }

type actor struct {
	Peer
	holds     *chain.Entry // or nil, if it is silent
	said      netsync.Progress
	answers   []netsync.Progress // that it cannot take back
	blame     time.Duration      // the most that may have been counted against it
	delivered *chain.Entry
}

var briefRules = Rules{Delay: 2 * time.Second, Window: 2 * time.Second}

func (t *trial) require(rule string, holds bool) {
	if !holds && t.broken == "" {
		t.broken = rule
	}
}

func (t *trial) newActor(named bool) *actor {
	t.keys++
	a := &actor{Peer: Peer{ID: peer.ID(rune(t.keys)), Named: named, Present: true}, holds: t.tip}
	if first := t.heaviest.Ancestor(t.heaviest.Fork(t.kept).Height + 1); first != nil && !named {
		a.blame = t.now.Sub(t.State(first).AcceptedAt) - t.rules.Window
		a.blame = max(0, a.blame+time.Second) // it is seated at the next tick
	}
	return a
}

func (t *trial) anyBlock() *chain.Entry { return t.blocks[t.IntN(len(t.blocks))] }

func (t *trial) event() {
	i := t.IntN(len(t.actors))
	switch a := t.actors[i]; t.IntN(12) {
	case 0, 1:
		e := t.add(t.tip, t.now)
		for _, a := range t.actors {
			if a.holds == e.Parent && t.IntN(4) > 0 {
				a.holds = e
			}
		}
	case 2: // a reorganisation
		for e, height := t.tip.Ancestor(max(0, t.tip.Height-1-t.Int32N(2))), t.tip.Height; e.Height <= height; {
			e = t.add(e, t.now)
		}
	case 3:
		if e := t.anyBlock(); e.Parent != nil {
			t.reject(e)
		}
	case 4, 5:
		a.Present = !a.Present
	case 6:
		a.holds = nil
	case 7:
		a.holds = t.anyBlock()
	case 8:
		for _, a := range t.actors {
			if a.holds = t.heaviest; a.Present && t.IntN(2) == 0 {
				a.Claims = []*chain.Entry{a.holds}
			}
		}
	case 9: // a ban or a removal, and a new key
		t.Dismiss(a.ID)
		t.require("3: a dismissed peer counts", t.find(a.ID) == nil)
		t.actors[i] = t.newActor(a.Named && t.IntN(2) == 0)
	case 10:
		t.restart(time.Duration(t.IntN(30)) * time.Second)
		for _, a := range t.actors {
			a.said, a.answers, a.Claims, a.delivered, a.Present = netsync.Progress{}, nil, nil, nil, t.IntN(2) == 0
		}
	default:
		t.deliver(a)
	}
}

// lacked returns the block that the node would offer a peer, or nil.
func (t *trial) lacked(a *actor) *chain.Entry {
	if w := t.find(a.ID); w != nil {
		return w.lacked
	}
	return nil
}

func (t *trial) deliver(a *actor) {
	if a.delivered = t.lacked(a); a.delivered != nil {
		t.Offered(a.ID, a.delivered, true, t.now)
	}
}

func (a *actor) has(e *chain.Entry) bool {
	return e.Parent == nil || a.said.Held != nil && a.said.Held.Contains(e) || len(a.Claims) > 0 && a.Claims[0].Contains(e)
}

func (t *trial) confirms(a *actor, e *chain.Entry) bool {
	return slices.ContainsFunc(a.answers, func(said netsync.Progress) bool {
		return said.Held.Contains(e) && said.At.Sub(t.State(e).AcceptedAt) >= t.rules.Window
	})
}

// mayBePassedOver applies rules 1, 2 and 4.
func (t *trial) mayBePassedOver(a *actor) {
	switch lapsed := a.blame >= t.rules.Patience(); {
	case a.Named && a.Present:
		t.require("1: a connected named witness is outvoted", false)
	case a.Named:
		t.seen.awayOutvoted++
		t.require("2: an absent named witness is outvoted", lapsed && t.namedPresent())
	default:
		t.seen.discoveredOutvoted++
		t.require("4: a discovered witness is outvoted too soon", lapsed)
	}
}

func (t *trial) namedPresent() bool {
	return slices.ContainsFunc(t.actors, func(a *actor) bool { return a.Named && a.Present })
}

// step lets a second pass, checks what the panel makes of it, and has the peers answer.
func (t *trial) step() {
	t.now, t.dialled = t.now.Add(time.Second), t.dialled[:0]
	for _, a := range t.actors {
		t.dialled = append(t.dialled, a.Peer)
		t.dialled[len(t.dialled)-1].Named = a.Named && !t.unnamed
		w := t.find(a.ID)
		owed := a.Present && w != nil && w.disputed(t.rules, t.heaviest) != nil && a.delivered != w.lacked && !t.kept.Contains(w.lacked)
		if a.Named && a.Present {
			a.blame = 0
		} else if !owed && (!a.Named || t.namedPresent()) {
			a.blame += time.Second
		}
	}
	final, tip, heaviest := t.kept, t.tip, t.heaviest
	if t.tick(); !t.kept.Contains(final) {
		t.seen.replaced++
		t.require("5: a final block leaves for no more work", heaviest.Height > tip.Height)
		for _, a := range t.actors {
			if heaviest.Height > tip.Height && (len(a.Claims) == 0 || !a.Claims[0].Contains(heaviest.Ancestor(tip.Height+1))) {
				t.mayBePassedOver(a)
			}
		}
	}
	if !final.Contains(t.kept) {
		t.seen.finals++
		t.require("a block is final on nobody's word", slices.ContainsFunc(t.actors, func(a *actor) bool { return t.confirms(a, t.kept) }))
		for _, a := range t.actors {
			if !t.confirms(a, t.kept) {
				t.mayBePassedOver(a)
			}
		}
	}
	if shown := t.Vouched(t.now); shown != nil {
		if shown != t.tip {
			t.seen.withheld++
		}
		t.require("6: wallets are shown what a named witness lacks", !slices.ContainsFunc(t.actors, func(a *actor) bool { return a.Named && a.Present && !a.has(shown) }))
	}
	for _, a := range t.actors {
		if target, _ := t.Ask(a.ID, t.now); target != nil && a.holds != nil {
			t.answer(a, target)
		}
	}
}

func (t *trial) answer(a *actor, target *chain.Entry) {
	lacked := t.lacked(a)
	a.said = netsync.Progress{Target: target, Held: target.Fork(a.holds), At: t.now}
	if a.Named {
		a.answers = a.answers[:0]
	}
	a.answers = append(a.answers, a.said)
	if t.Hear(a.ID, a.said); t.lacked(a) != lacked {
		a.delivered = nil
	}
	if t.confirms(a, target) && target.Contains(t.kept) || lacked != nil && !t.State(lacked).Accepted {
		a.blame = 0
	}
}

// settle applies rules 3 and 4 from the other side. Once the named peers hold the chain, no stream of
// discovered keys that are given what they lack keeps it from being final.
func (t *trial) settle() {
	goal := t.heaviest
	t.actors = append(t.actors, t.newActor(true))
	for _, a := range t.actors {
		if a.Named {
			a.Present, a.holds, a.Claims = true, goal, []*chain.Entry{goal}
		}
	}
	for start := t.now; t.kept != goal && t.broken == ""; t.step() {
		t.require("4: discovered keys hold up finality", t.now.Sub(start) <= t.rules.Window+t.rules.Patience()+2*t.rules.Delay)
		for i, a := range t.actors {
			if t.deliver(a); !a.Named && t.IntN(4) == 0 {
				t.Dismiss(a.ID)
				t.actors[i] = t.newActor(false)
				t.actors[i].holds = nil
			}
		}
	}
}

// play returns the first rule that a seed breaks, or "".
func play(seed uint64, unnamed bool, seen *tally) string {
	t := &trial{scene: scene{tree: newTree(), now: time.Unix(1e9, 0)}, Rand: rand.New(rand.NewPCG(seed, 0)), seen: seen, unnamed: unnamed}
	t.Panel = NewPanel(briefRules, t.tree, t.now)
	for range 2 + t.IntN(2) {
		t.actors = append(t.actors, t.newActor(t.IntN(2) == 0))
	}
	for range 8 {
		t.step()
		t.event()
		if t.IntN(8) == 0 {
			for range t.rules.Patience() / time.Second {
				t.step()
			}
		}
	}
	t.settle()
	return t.broken
}

func TestTheRulesHoldInEveryOrderOfEvents(t *testing.T) {
	const seeds, parts = 100_000, 4
	for part := range uint64(parts) {
		t.Run(fmt.Sprint(part), func(t *testing.T) {
			t.Parallel()
			var seen tally
			for seed := part; seed < seeds; seed += parts {
				if rule := play(seed, false, &seen); rule != "" {
					t.Fatalf("seed %d breaks rule %s", seed, rule)
				}
			}
			if t.Logf("%+v", seen); min(seen.finals, seen.awayOutvoted, seen.discoveredOutvoted, seen.replaced, seen.withheld) < 100 {
				t.Error("some rule has hardly been put to the test")
			}
		})
	}
}

func TestAPanelThatKnowsNoNamesBreaksTheRules(t *testing.T) {
	broken := make(map[byte]bool)
	for seed := range uint64(3000) {
		if rule := play(seed, true, new(tally)); rule != "" {
			broken[rule[0]] = true
		}
	}
	if !broken['1'] || !broken['2'] || !broken['6'] {
		t.Errorf("it breaks only %v", broken)
	}
}
