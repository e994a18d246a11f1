package sim

import (
	"fmt"

	"github.com/spar-node/spar/internal/test/memnet"
	"github.com/spar-node/spar/internal/test/nettest"
)

// newRogue draws what a rogue speaks, and how it first delivers.
func (w *world) newRogue(d dice) *nettest.Rogue {
	dialect := pick(d,
		nettest.Dialect{}, nettest.Dialect{Lean: true, Pushes: true}, nettest.Dialect{Lean: true, Pieces: true},
		nettest.Dialect{Lean: true, Pushes: true, Pieces: true}, nettest.Dialect{Lean: true, Pushes: true, Pieces: true},
	)
	r, manner := w.RogueSpeaking(dialect), pick(d, nettest.Prompt, d.manner())
	r.Deliver(manner)
	w.wholeHeaders = w.wholeHeaders || !dialect.Lean
	w.say(fmt.Sprintf("rogue@%v speaks %+v, and sends pieces %s", r.Machine.IP, dialect, manner))
	return r
}

func (d dice) manner() nettest.Manner {
	return pick(d, nettest.Prompt, nettest.Dawdling, nettest.Stalling, nettest.Stalling, nettest.Refusing, nettest.Ending, nettest.Spoiling)
}

func (w *world) changeManner(d dice) {
	r, manner := pick(d, w.rogues...), d.manner()
	w.say(fmt.Sprintf("%v sends pieces %s", r, manner))
	r.Deliver(manner)
}

// trickle slows all that a rogue sends, to about the rate at which a node stops waiting. In the end the
// rogue may drop its connections in the middle of their messages.
func (w *world) trickle(d dice) {
	r, rate, length, drop := pick(d, w.rogues...), pick(d, 500, 1500, 6000), d.outage(), d.oneIn(2)
	w.say(fmt.Sprintf("%v trickles %d bytes a second, for %v", r, rate, length))
	r.Machine.SetLink(memnet.Link{Up: rate, Delay: w.roguesLink.Delay})
	w.after(length, func() {
		if r.Machine.SetLink(w.roguesLink); drop {
			w.say(fmt.Sprint(r, " drops its connections"))
			r.Machine.Crash()
			r.Machine.Boot()
		}
	})
}

// supply has both rogues claim a block on a full node's tip, and serve it whole in their manners. The node
// may have its payment, or another, and then asks for an outline.
func (w *world) supply(d dice) {
	r, tip := pick(d, w.rogues...), pick(d, w.fulls...).Index.Tip()
	kind, padding := pick(d, nettest.Paying, nettest.Paying, nettest.Missigned), pick(d, 0, 1000, severalPieces, severalPieces)
	blocks := w.forge(tip, padding, kind)
	w.published = append(w.published, blocks)
	w.serve(blocks, service{"everything", nettest.Everything})
	if !d.oneIn(3) {
		w.relay(w.forge(tip, 0, nettest.Paying)[0])
	}
	w.say(fmt.Sprintf("%v mines %s, %s and padded by %d; both rogues serve everything", r, name(blocks[0].Entry), kind, padding))
	r.Spread(blocks[0])
	for _, r := range w.rogues {
		r.claim(blocks[0].Entry)
	}
}
