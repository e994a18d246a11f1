package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/spar-node/spar/internal/test/memnet"
)

const (
	// leastRate is 256 kbit/s in bytes, the slowest link that a node is promised to work on.
	leastRate = 256_000 / 8

	// longestTrip is the round trip of that promise.
	longestTrip = 300 * time.Millisecond
)

// A wiring draws the links of one seed. It has dice of its own, so that it changes no move.
type wiring struct {
	dice   dice
	floor  int           // the least rate of any link, in bytes a second
	trip   time.Duration // the longest round trip between two machines
	shared bool          // two members are behind one link
}

func (d dice) wiring() wiring {
	return wiring{
		dice: d, floor: leastRate * pick(d, 1, 1, 1, 2, 4, 16, 400),
		trip: pick(d, 2*memnet.Latency, 50*time.Millisecond, longestTrip, longestTrip), shared: d.oneIn(4),
	}
}

// delay draws a machine's distance. A round trip has that of both its ends twice.
func (w wiring) delay() time.Duration {
	most := (w.trip - 2*memnet.Latency) / 4
	return pick(w.dice, most, most, most/4)
}

// draw returns a link that is even, or lopsided either way.
func (w wiring) draw() memnet.Link {
	rate, times := w.floor*pick(w.dice, 1, 1, 2, 8), pick(w.dice, [2]int{1, 1}, [2]int{1, 1}, [2]int{1, 10}, [2]int{10, 1})
	return memnet.Link{Up: rate * times[0], Down: rate * times[1], Delay: w.delay()}
}

// carries returns how long some bytes take to or from the worst placed member.
func (w wiring) carries(bytes int) time.Duration {
	if w.shared {
		bytes *= 2
	}
	return time.Duration(bytes) * time.Second / time.Duration(w.floor)
}

// sampleWindow is regtest's, or else the time that a header takes to be named, asked for and passed on:
// four round trips, and a copy from each of three peers.
func (w wiring) sampleWindow() time.Duration {
	return max(time.Second, 4*w.trip+w.carries(3*wholeHeader))
}

func (w wiring) String() string {
	return fmt.Sprintf("links carry %d kbit/s or more, and round trips take up to %v", w.floor*8/1000, w.trip)
}

func describe(l memnet.Link) string {
	return fmt.Sprintf("%d kbit/s up, %d down and a delay of %v", l.Up*8/1000, l.Down*8/1000, l.Delay)
}

// wire records a new member's link. In a seed that shares one, the second or third member moves in with another.
func (w *world) wire(m *member) {
	if others := w.members(); w.wiring.shared && !w.housed && len(others) > 0 && (len(others) > 1 || w.wiring.dice.oneIn(2)) {
		w.housed = true
		host := others[len(others)-1]
		m.Machine.Share(host.Machine)
		l := w.lineOf(host)
		l.machines = append(l.machines, m.Machine)
		w.say(fmt.Sprint("  it shares the link of ", host))
		return
	}
	w.backlog.lines = append(w.backlog.lines, &line{Link: w.Link, machines: []*memnet.Host{m.Machine}})
	w.say("  its link has " + describe(w.Link))
}

func (w *world) lineOf(m *member) *line {
	return w.backlog.lines[slices.IndexFunc(w.backlog.lines, func(l *line) bool { return slices.Contains(l.machines, m.Machine) })]
}

// rewire changes a member's link under whatever is crossing it.
func (w *world) rewire(d dice) {
	m, l := pick(d, w.members()...), w.wiring.draw()
	w.say(fmt.Sprintf("the link of %v changes to %s", m, describe(l)))
	m.Machine.SetLink(l)
	w.lineOf(m).Link = l
}
