package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/test/nettest"
)

// The adversary sees every node's chain, has all the hash power it wants, and works through
// rogues that share their blocks.
type adversary struct {
	rogues    []*rogue
	services  *services
	published [][]*nettest.Block
}

type rogue struct {
	*nettest.Rogue
	status nettest.Status
	claims []*chain.Entry
}

func (r *rogue) String() string { return fmt.Sprint("rogue@", r.Machine.IP) }

func newAdversary(rogues ...*nettest.Rogue) adversary {
	a := adversary{services: &services{byBlock: map[chainhash.Hash]service{}, asked: map[asker]sampling{}}}
	for _, r := range rogues {
		r.Fee = fee
		r.Serve(a.services.answer)
		a.rogues = append(a.rogues, &rogue{Rogue: r})
	}
	return a
}

// claim puts a chain before those that the rogue has claimed so far.
func (r *rogue) claim(tip *chain.Entry) {
	r.claims = slices.Insert(slices.Clone(r.claims[:min(len(r.claims), netsync.MaxClaimedTips-1)]), 0, tip)
	r.Claim(r.claims...)
}

func (r *rogue) report(tip *chain.Entry) {
	r.status.Tips = []*chain.Entry{tip}
	r.Say(r.status)
}

// forge mines one block of each kind, in a chain.
func (a *adversary) forge(parent *chain.Entry, padding int, kinds ...nettest.Kind) (blocks []*nettest.Block) {
	for _, kind := range kinds {
		if parent.Parent == nil && (kind == nettest.Paying || kind == nettest.Missigned) {
			kind = nettest.Empty // genesis has no reward to spend
		}
		b := a.rogues[0].MinePadded(parent, kind, padding)
		for _, r := range a.rogues[1:] {
			r.Hold(b)
		}
		blocks, parent = append(blocks, b), b.Entry
	}
	return blocks
}

func end(blocks []*nettest.Block) *nettest.Block { return blocks[len(blocks)-1] }

// nearTip returns a member's tip, a block just before it, or the adversary's latest.
func (w *world) nearTip(d dice, m *member) *chain.Entry {
	tip, back := m.Index.Tip(), pick[int32](d, 0, 0, 0, 0, 1, 2)
	if d.oneIn(6) && len(w.published) > 0 {
		return end(w.published[len(w.published)-1]).Entry
	}
	return tip.Ancestor(max(0, tip.Height-back))
}

// publish mines a short chain, and chooses how it is served and how its headers travel.
func (w *world) publish(d dice) {
	victim, r := pick(d, w.lights...), pick(d, w.rogues...)
	kinds := []nettest.Kind{pick(d, nettest.Paying, nettest.Paying, nettest.Paying, nettest.Empty, nettest.Missigned, nettest.Missigned,
		nettest.Invented, nettest.Invented, nettest.Miscoded, nettest.Miscoded, nettest.Bare, nettest.Overpaid)}
	for range pick(d, 0, 0, 0, 1, 2) {
		kinds = append(kinds, pick(d, nettest.Empty, nettest.Paying))
	}
	// The padding gives a tree a second layer.
	padding, s, route := pick(d, 0, 0, 0, 0, 20_000, severalPieces), d.service(victim), d.IntN(8)
	parent := w.nearTip(d, pick(d, victim, w.fulls[0]))
	blocks := w.forge(parent, padding, kinds...)
	w.published = append(w.published, blocks)
	w.serve(blocks, s)
	if d.oneIn(2) {
		w.relay(blocks[0])
	}

	how := "by gossip"
	switch tip := end(blocks); route {
	case 0:
		how = "in its status"
		r.report(tip.Entry)
	case 1:
		how = fmt.Sprint("to ", victim, " in a reply that stops short")
		r.Slip(victim.Node, w.forge(tip.Entry, 0, nettest.Bare)[0], blocks...)
	case 2:
		how = fmt.Sprint("to ", victim, " in a reply about another chain")
		r.Slip(victim.Node, w.forge(r.Genesis(), 0, nettest.Bare)[0], blocks...)
	default:
		r.Spread(tip)
	}
	r.claim(end(blocks).Entry)
	w.say(fmt.Sprintf("%v mines %v, padded by %d, from %s to %s on %s; tells %s; serves %s",
		r, kinds, padding, name(blocks[0].Entry), name(end(blocks).Entry), name(parent), how, s.name))
}

// serve sets the service of some blocks, which may make them due.
func (w *world) serve(blocks []*nettest.Block, s service) {
	w.services.set(blocks, s)
	for _, b := range blocks {
		w.oweBlock(b.Entry)
	}
}

// changeService releases a chain, takes it back, or turns it on another victim.
func (w *world) changeService(d dice) {
	if len(w.published) == 0 {
		w.publish(d)
		return
	}
	s, r, blocks := d.service(pick(d, w.lights...)), pick(d, w.rogues...), pick(d, w.published...)
	w.serve(blocks, s)
	r.claim(end(blocks).Entry)
	w.say(fmt.Sprintf("%v claims %s, and serves %s", r, name(end(blocks).Entry), s.name))
}

// junk mines headers without blocks: many forks, or one long chain. Some condemn
// themselves, which fills the logs of proofs.
func (w *world) junk(d dice) {
	r, kind, count := pick(d, w.rogues...), pick(d, nettest.Bare, nettest.Bare, nettest.Overpaid), pick(d, 5, 17, 17, 24)
	asChain, flood, parent := d.oneIn(4), d.oneIn(15), r.Genesis()
	if d.oneIn(2) {
		parent = w.nearTip(d, pick(d, w.members()...))
	}
	if asChain {
		if flood {
			count = strangersLead + 50
		}
		tip := end(w.forge(parent, 0, slices.Repeat([]nettest.Kind{kind}, count)...))
		w.say(fmt.Sprintf("%v mines a chain of %d %s headers on %s, up to %s", r, count, kind, name(parent), name(tip.Entry)))
		w.oweAll(count * wholeHeader)
		r.report(tip.Entry)
		return
	}
	if flood && kind == nettest.Overpaid {
		count = noticesInAReply + 10
	}
	w.say(fmt.Sprintf("%v mines %d forks of one %s header on %s", r, count, kind, name(parent)))
	w.oweAll(count * wholeHeader)
	for range count {
		r.Spread(w.forge(parent, 0, kind)[0])
		time.Sleep(gossipPace)
	}
}

// gossipPace keeps a burst within what a node checks of one peer at a time.
const gossipPace = 2 * time.Millisecond
