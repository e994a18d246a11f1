package node_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap/zapcore"

	"github.com/spar-node/spar/chain"
	. "github.com/spar-node/spar/internal/test/nettest"
	"github.com/spar-node/spar/node/internal/monitor"
)

// A watched node has a clock of its own, and its log is listened to.
type watched struct {
	*Node
	logged *atomic.Bool // of the clock
}

func withClock(n *Net, shift time.Duration, start func(...Option) *Node, options ...Option) watched {
	defer func() { n.Seams.Clock, n.Hear = nil, nil }()
	logged := new(atomic.Bool)
	n.Seams.Clock, n.Hear = new(chain.Clock), func(line zapcore.Entry) error {
		logged.CompareAndSwap(false, strings.Contains(line.Message, "clock"))
		return nil
	}
	n.Seams.Clock.Shift(shift)
	return watched{start(options...), logged}
}

func (w watched) report(t testing.TB) (warnings string, health *httptest.ResponseRecorder) {
	health = httptest.NewRecorder()
	monitor.Health(w.API).ServeHTTP(health, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/healthz", nil))
	return strings.Join(w.NodeInfo().Warnings, "\n"), health
}

func (w watched) mustComplain(t testing.TB, words string) {
	t.Helper()
	warnings, health := w.report(t)
	if !strings.Contains(warnings, words) || health.Code != http.StatusServiceUnavailable || !strings.Contains(health.Body.String(), words) ||
		!w.logged.Load() || w.NodeInfo().Synced {
		t.Errorf("a %s node does not say %q everywhere: synced %v, logged %v, %q, %s", w.Settings.Role, words, w.NodeInfo().Synced, w.logged.Load(), warnings, health.Body)
	}
}

func (w watched) mustBeWell(t testing.TB, wantWarning bool) {
	t.Helper()
	if warnings, health := w.report(t); (warnings != "") != wantWarning || health.Code != http.StatusOK || !w.NodeInfo().Synced {
		t.Errorf("a %s node is synced: %v, with %q and %s", w.Settings.Role, w.NodeInfo().Synced, warnings, health.Body)
	}
}

func TestAWrongClockIsNamedAndDestroysNothing(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		t, miner := n.T, n.Full()
		for _, start := range []func(...Option) *Node{n.Full, n.Light} {
			for shift, words := range map[time.Duration]string{-3 * time.Hour: "3h0m0s slow", 30 * time.Minute: "30m0s fast", 24 * time.Hour: "24h0m0s fast"} {
				tip := miner.Mine(2)
				w := withClock(n, shift, start, To(miner))
				if Within(20*time.Second, w.Role.Synced) {
					t.Error("it has said synced")
				}
				w.mustComplain(t, words)

				w.Index.Clock.Shift(0)
				n.AwaitTip(tip, w.Node)
				time.Sleep(time.Minute)
				w.mustBeWell(t, false)

				w.Index.Clock.Shift(shift)
				time.Sleep(20 * time.Second)
				w.mustComplain(t, words)
				if w.Host.BanCount.Load()+miner.Host.BanCount.Load() > 0 || w.Verdict(tip) != "available" {
					t.Errorf("a peer is banned, or the tip is %s", w.Verdict(tip))
				}
				w.Close()
			}
		}
	})
}

func TestASlowClockIsNamedAtStartWithoutPeers(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		t, full := n.T, n.Full()
		light, tip := n.Light(To(full)), full.Mine(3)
		n.AwaitTip(tip, light)
		for _, node := range []*Node{full, light} {
			w := withClock(n, -3*time.Hour, node.Restart)
			time.Sleep(time.Second)
			if w.mustComplain(t, "the node's own tip is dated"); w.Index.Tip().Hash != tip.Hash {
				t.Errorf("the tip is at height %d", w.Index.Tip().Height)
			}
		}
	})
}

// earlyBlock returns a block that is valid but for a date three hours ahead.
func earlyBlock(r *Rogue, parent *chain.Entry) *Block {
	d := r.Draft(parent)
	d.Header.Bitcoin.Timestamp = d.Header.Bitcoin.Timestamp.Add(3 * time.Hour)
	r.Index.Clock.Mock(d.Header.Bitcoin.Timestamp.Unix())
	tree := r.Seal(d)
	return &Block{Entry: r.Add(d.Header), Header: d.Header, Tree: tree}
}

func TestOnlyAllDialledPeersRaiseTheAlarm(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		t, alone := n.T, withClock(n, 0, n.Full)
		tip := alone.Mine(3)
		// Strangers are not asked the time, and a block with little work is no hint.
		liar := withClock(n, 5*time.Hour, n.Full, To(alone))
		rogue := n.Rogue(alone.Node)
		time.Sleep(5 * time.Second)
		rogue.Sync.Announce(earlyBlock(rogue, rogue.Genesis()).Header)
		time.Sleep(time.Minute)
		alone.mustBeWell(t, false)

		// One that has cost a block is a warning, until the next block.
		early := earlyBlock(rogue, rogue.Learn(n, tip))
		rogue.Sync.Announce(early.Header)
		time.Sleep(20 * time.Second)
		alone.mustBeWell(t, true)

		// From the one dialled peer it is enough, since version 1 does not tell the time.
		rogue.Say(Status{Tips: []*chain.Entry{early.Entry}})
		trusting := withClock(n, 0, n.Full, To(rogue))
		time.Sleep(time.Minute)
		trusting.mustComplain(t, "the next block is dated")

		alone.Mine(1)
		alone.mustBeWell(t, false)
		light := withClock(n, 0, n.Light, To(liar, alone))
		time.Sleep(time.Minute)
		light.mustBeWell(t, false)
	})
}

func TestAWrongClockPassesNoChallengeWindow(t *testing.T) {
	for name, c := range map[string]struct {
		shifts []time.Duration // at each start
		away   time.Duration
		final  bool
	}{
		"the control, stopped for a window": {[]time.Duration{0, 0}, time.Hour, true},
		"fast after a restart":              {[]time.Duration{0, time.Hour}, 0, false},
		"slow, and then set right":          {[]time.Duration{-time.Hour, 0, 0}, 0, false},
		"years fast, and then set right":    {[]time.Duration{1e5 * time.Hour, 0}, 0, false},
	} {
		t.Run(name, func(t *testing.T) {
			Virtual(t, QuickRegtest(t), func(n *Net) {
				full := n.Full()
				tip := full.Mine(1)
				light := withClock(n, c.shifts[0], n.Light, To(full))
				n.AwaitTip(tip, light.Node)
				for _, shift := range c.shifts[1:] {
					light.Close()
					time.Sleep(c.away)
					light = withClock(n, shift, light.Restart, To(full))
					time.Sleep(time.Minute)
				}
				final := func() bool { return light.Light.Final(light.Index.Tip()) }
				if final() != c.final {
					n.T.Errorf("final is %v", final())
				}
				if time.Sleep(n.Network.ChallengeWindow); !final() {
					n.T.Error("a window later it is not final")
				}
			})
		})
	}
}
