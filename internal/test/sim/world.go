package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/test/chaintest"
	"github.com/spar-node/spar/internal/test/memnet"
	"github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A member is an honest node, through all its restarts.
type member struct {
	*nettest.Node
	down      bool
	undecided spells           // of a full node, in this run
	wallet    *nettest.Watcher // or nil
}

func (m *member) String() string { return fmt.Sprint(m.Settings.Role, "@", m.Machine.IP) }

// accepts takes any node's entry. A member that is down answers as it last knew.
func (m *member) accepts(block *chain.Entry) bool {
	e := m.Index.Lookup(block.Hash)
	return e != nil && m.Index.State(e).Accepted
}

func (w *world) members() []*member { return slices.Concat(w.fulls, w.lights) }

func (w *world) populate(d dice) {
	w.roguesLink = memnet.Link{Delay: w.wiring.delay()} // they have any rate that they want
	w.Link = w.roguesLink
	w.adversary = newAdversary(w.newRogue(d), w.newRogue(d))
	w.addFull(d)
	w.writeHistory(d)
	if d.oneIn(3) {
		w.addFull(d)
	}
	for range pick(d, 1, 1, 2, 2, 3) {
		w.addLight(d)
	}
	w.pass(3 * time.Second)
}

func (w *world) addFull(d dice) {
	// A top-up often rebuilds a withheld block before anything else is put to the test.
	topUp := d.oneIn(10)
	m := w.enter(d, w.Full, func(s *config.Settings) { s.TopUp = topUp }, w.fulls[:min(1, len(w.fulls))])
	w.say(fmt.Sprintf("  its top-up is %t", topUp))
	w.fulls = append(w.fulls, m)
}

func (w *world) addLight(d dice) {
	// Few samples cost little, and make the first verdict easy to fool. The promise does
	// not rest on it.
	confidence := pick(d, 0.3, 0.3, 0.3, 0.5, 0.5, 0.5, 0.7, config.Defaults(config.Light).Confidence)
	downloadBelow := pick(d, 0, 0, config.Defaults(config.Light).DownloadBelow)
	honest := []*member{pick(d, w.fulls...)}
	if d.oneIn(4) {
		honest = w.fulls
	}
	m := w.enter(d, w.Light, func(s *config.Settings) {
		if s.Confidence, s.DownloadBelow = confidence, downloadBelow; w.trust != nil {
			s.Trust = w.trust.Hash.String()
		}
	}, honest)
	w.say(fmt.Sprintf("  its confidence is %v, and it downloads below %d bytes", confidence, downloadBelow))
	w.lights = append(w.lights, m)
}

// enter starts a node that dials some honest peers. It may dial each rogue, or be dialled.
func (w *world) enter(d dice, start func(...nettest.Option) *nettest.Node, settings nettest.Option, honest []*member) *member {
	var dialled, dialling []*rogue
	for _, r := range w.rogues {
		switch way := d.IntN(5); {
		case w.honest:
		case way < 2:
			dialled = append(dialled, r)
		case way < 4:
			dialling = append(dialling, r)
		}
	}
	w.Link = w.wiring.draw()
	how, introduced := w.introduction(d, honest)
	m := &member{Node: start(settings, w.patient, nettest.To(honest...), nettest.To(dialled...), introduced)}
	for _, r := range dialling {
		r.Connect(m.Node)
	}
	for _, peer := range honest {
		w.links = append(w.links, newLink(m, peer))
	}
	w.say(fmt.Sprintf("%v (%v) starts, %s %v and %v, and is dialled by %v", m, m.Host.ID(), how, honest, dialled, dialling))
	w.wire(m)
	w.oweCatchUp(m)
	return m
}

// patient gives a sample the time-out that it ships with, unless the links are as good as loopback.
func (w *world) patient(s *config.Settings) {
	if w.Network.SampleWindow > time.Second {
		s.SampleTimeout = config.Defaults(config.Light).SampleTimeout
	}
}

func (w *world) join(d dice) {
	if d.oneIn(3) && len(w.fulls) < 2 {
		w.addFull(d)
	} else if len(w.lights) < 4 {
		w.addLight(d)
	}
}

func (w *world) mine(d dice) {
	if m, blocks := pick(d, w.fulls...), d.between(1, 2); !m.down {
		w.mineOn(m, blocks)
	}
}

// mineOn pays the key that the rogues hold, so that their blocks have coins to spend.
func (w *world) mineOn(m *member, blocks int) (tip *chain.Entry) {
	for range blocks {
		tip = Must(m.Producer.Mine(w.T.Context(), chaintest.Keys[0].Script))
		for _, r := range w.rogues {
			r.Add(Must(m.Index.Header(tip)))
		}
		w.oweBlock(tip)
	}
	w.say(fmt.Sprintf("%v mines %d up to %s", m, blocks, name(tip)))
	return tip
}

func (w *world) restart(d dice) {
	m, kill, outage := pick(d, pick(d, w.fulls, w.lights)...), d.oneIn(2), d.outage()
	if m.down {
		return
	}
	if m.down, w.disturbed = true, true; kill {
		w.say(fmt.Sprintf("%v is killed, for %v", m, outage))
		m.Kill()
	} else {
		w.say(fmt.Sprintf("%v stops, for %v", m, outage))
		m.Close()
	}
	w.check() // so that even the shortest outage breaks its links
	w.after(outage, func() {
		w.say(fmt.Sprint(m, " starts again"))
		connect := m.Settings.Connect
		watching := m.wallet != nil
		if *m = (member{Node: m.Restart(func(s *config.Settings) { s.Connect = connect })}); watching {
			m.openWallet()
		}
		w.oweCatchUp(m)
	})
}

// A cut holds back all that passes between one machine and some others.
type cut struct {
	one    *memnet.Host
	others []*memnet.Host
}

func (w *world) partition(d dice) {
	m, all, outage := pick(d, w.members()...), d.oneIn(3), d.outage()
	c, from := &cut{one: m.Machine}, "the honest nodes"
	for _, other := range w.members() {
		if other != m {
			c.others = append(c.others, other.Machine)
		}
	}
	if all {
		from = "everyone"
		for _, r := range w.rogues {
			c.others = append(c.others, r.Machine)
		}
	}
	w.say(fmt.Sprintf("%v is cut off from %s, for %v", m, from, outage))
	w.disturbed = true
	w.setCuts(append(w.cuts, c))
	w.check()
	w.after(outage, func() {
		w.say(fmt.Sprint("the cut around ", m, " heals"))
		w.setCuts(slices.DeleteFunc(w.cuts, func(other *cut) bool { return other == c }))
		w.oweCatchUp(m)
	})
}

func (w *world) setCuts(cuts []*cut) {
	w.cuts = cuts
	w.Wires.Heal()
	for _, c := range cuts {
		w.Wires.Partition([]*memnet.Host{c.one}, c.others)
	}
}

// reaches reports whether the world lets two members talk. Whether they do is up to them.
func (m *member) reaches(other *member) bool {
	return !m.down && !other.down && m.Machine.Reaches(other.Machine)
}
