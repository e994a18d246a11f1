package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/cryptotest"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/test/memnet"
	"github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// The network has regtest's delays, but a short challenge window: idle time costs CPU too.
const (
	disputeDelay    = 10 * time.Second
	challengeWindow = time.Minute

	// patience is how long a light node waits for a witness that time can outvote.
	patience = max(challengeWindow, 6*disputeDelay)
)

// wiringStream numbers the dice of the links, beyond those of any move.
const wiringStream = 1 << 32

// A world is one run. Only the goroutine of its test uses it, but for services.
type world struct {
	*nettest.Net

	fulls, lights []*member
	links         []*link
	cuts          []*cut
	agenda        []event
	attended      bool // by operators
	honest        bool // no rogue takes part
	disturbed     bool // a node has been down or cut off

	wiring     wiring
	housed     bool // the shared link has its second member
	started    time.Time
	backlog    backlog
	roguesLink memnet.Link

	adversary
	wholeHeaders bool         // a rogue sends no lean ones
	trust        *chain.Entry // the end of a history that light nodes take unsampled, or nil
}

// An event is something that an earlier move has left to do.
type event struct {
	due time.Time
	do  func()
}

// Run plays one seed, and fails the test if an invariant breaks. The story goes to the
// test's log, beside the nodes' own logs. The test must not be parallel.
func Run(t *testing.T, seed uint64) {
	cryptotest.SetGlobalRandom(t, seed)
	d := dice{rand.New(rand.NewPCG(seed, 0))}
	network := nettest.QuickRegtest(t)
	network.DisputeDelay, network.ChallengeWindow = disputeDelay, challengeWindow
	if d.oneIn(6) {
		nettest.Weak(network)
	}
	if seed%4 == 0 {
		network.SymbolSize = cmt.TunedParams().SymbolSize
	}
	if seed%3 == 0 {
		openUp(network)
	}
	wiring := dice{rand.New(rand.NewPCG(seed, wiringStream))}.wiring()
	network.SampleWindow = wiring.sampleWindow()
	nettest.Virtual(t, network, func(n *nettest.Net) {
		n.Verbose, n.Shortcuts = true, !d.oneIn(16)
		w := &world{Net: n, started: time.Now(), wiring: wiring, honest: seed%5 == 0}
		w.say(fmt.Sprintf("%v; the sample window is %v", wiring, network.SampleWindow))
		w.populate(d)
		for i := range d.between(6, 14) {
			// Dice of its own keep a move the same, whatever those before it have met with.
			d := dice{rand.New(rand.NewPCG(seed, uint64(1+i)))}
			w.pass(d.pause())
			d.move(w.honest)(w, d)
		}
		w.settle()
	})
}

// settle is the quiet period. Nodes come back and partitions heal, and the rogues make no
// new move, but they go on answering as they last chose to. Operators now heed their warnings.
func (w *world) settle() {
	for len(w.agenda) > 0 {
		w.pass(tick)
	}
	w.say("the quiet period begins")
	w.attended = true
	// New honest work would bury a bad chain, and so the fault of keeping it.
	quiet := time.Now()
	w.await("the nodes agree", agreeBound, func() bool {
		w.outgrowExcused()
		return time.Since(quiet) >= disputeDelay && w.agreedFor(disputeDelay) // the last move may still be on its way
	})

	last := w.mineOn(w.fulls[0], 1)
	w.await("the last honest block is accepted", acceptBound, func() bool {
		return !slices.ContainsFunc(w.members(), func(m *member) bool { return !m.accepts(last) })
	})
	for _, m := range w.lights {
		// A late turn onto a rogue's chain, and back, starts the wait for a lying witness anew.
		tip, since := m.Index.Tip(), time.Now()
		w.await(fmt.Sprint(m, " has a final block with its work"), agreeBound+finalBound, func() bool {
			if m.Index.Tip() != tip {
				tip, since = m.Index.Tip(), time.Now()
			} else if w.backlog.since(since) > finalBound {
				w.broken("progress", fmt.Sprintf("%v has been at %s for %v, which is not final", m, name(tip), finalBound))
			}
			return m.lastFinal().Work.Cmp(last.Work) >= 0
		})
	}
	w.await("the nodes agree", agreeBound, func() bool { return w.agreedFor(0) })
	for _, l := range w.links {
		w.await(fmt.Sprint(l.node, " is synced"), attentionBound, l.node.Role.Synced)
	}
	w.checkWallets()
	w.say(fmt.Sprintf("all is well, and the bounds have run for %v", w.backlog.since(w.started).Round(time.Second)))
}

// tick is how often the invariants are checked.
const tick = 500 * time.Millisecond

// pass lets time pass, does what falls due, and checks the invariants.
func (w *world) pass(d time.Duration) {
	for end := time.Now().Add(d); time.Now().Before(end); {
		step := min(tick, time.Until(end))
		time.Sleep(step)
		w.backlog.advance(step)
		for len(w.agenda) > 0 && !w.agenda[0].due.After(time.Now()) {
			next := w.agenda[0]
			w.agenda = w.agenda[1:]
			next.do()
		}
		if w.check(); w.attended {
			w.operate()
		}
	}
}

func (w *world) after(d time.Duration, do func()) {
	w.agenda = append(w.agenda, event{time.Now().Add(d), do})
	slices.SortStableFunc(w.agenda, func(a, b event) int { return a.due.Compare(b.due) })
}

func (w *world) await(what string, bound time.Duration, holds func() bool) {
	for start := time.Now(); !holds(); w.pass(tick) {
		if w.backlog.since(start) > bound {
			w.broken("progress", fmt.Sprintf("after %v it is still not so that %s", bound, what))
		}
	}
}

// say adds a line to the story, under the time that the nodes' logs show.
func (w *world) say(line string) {
	Must(fmt.Fprintln(w.T.Output(), time.Now().UTC().Format("04:05.000"), line))
}

// broken ends the run.
func (w *world) broken(invariant, how string) {
	w.say(fmt.Sprintf("BROKEN %s: %s", invariant, how))
	for _, m := range w.members() {
		w.say(fmt.Sprintf("  %v is at %s, and its best header is %s", m, name(m.Index.Tip()), name(m.Index.BestHeader())))
	}
	w.T.FailNow()
}

// name is short for a block, and begins as the hash in a node's log does.
func name(e *chain.Entry) string { return fmt.Sprintf("%d:%.6s", e.Height, e.Hash) }
