package p2p_test

import (
	"slices"
	"testing"
	"time"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/test/memnet"
	"github.com/spar-node/spar/internal/test/nettest"
	"github.com/spar-node/spar/p2p"
)

// anchored returns a light node whose slots are full, and a server that waits for one.
func (w *world) anchored() (host *member, anchors []*member, spare *member) {
	anchors = w.servers(8)
	host = w.apart().knowing(anchors...)
	host.expect(5*time.Second, 8, "the first peers", anchors...)
	return host, anchors, w.apart().start(p2p.Discovery{Serve: true}, anchors...)
}

func TestAnchorKeepsItsSlotForABoundedTime(t *testing.T) {
	inWorld(t, func(w *world) {
		host, anchors, spare := w.anchored()
		anchors[0].stop()
		host.expect(9*time.Minute, 8, "while one is away", anchors...)
		anchors[0].serve()
		if !nettest.Within(10*time.Second, func() bool { return host.IsPeer(anchors[0].id()) }) {
			w.T.Fatal("the anchor is not redialled")
		}
		anchors[0].stop()
		host.expect(9*time.Minute, 0, "while it is away again", spare)
		host.expect(90*time.Second, 0, "after ten minutes", anchors[0])
		host.expect(0, 1, "its successor", spare)
	})
}

func TestBannedOrRemovedAnchorLosesItsSlot(t *testing.T) {
	inWorld(t, func(w *world) {
		host, anchors, spare := w.anchored()
		host.Judge(anchors[0].id(), codec.ErrMalformed)
		host.expect(0, 0, "a banned peer", anchors[0])
		host.expect(5*time.Second, 1, "its successor", spare)
		if err := host.RemovePeer(spare.id()); err != nil || host.Dialled(spare.id()) {
			w.T.Errorf("a removed peer is still dialled: %v", err)
		}
	})
}

func TestAnchorThatConnectsStaysDialled(t *testing.T) {
	inWorld(t, func(w *world) {
		host, anchors, _ := w.anchored()
		anchors[0].stop()
		time.Sleep(20 * time.Second) // between two redials
		anchors[0].start(p2p.Discovery{Serve: true}, host)
		host.expect(11*time.Minute, 8, "with one inbound", anchors...)
		if !slices.ContainsFunc(host.Peers(), func(p p2p.Peer) bool { return p.ID == anchors[0].id() && p.Inbound }) {
			w.T.Error("the anchor's connection is not inbound")
		}
	})
}

func TestSimultaneousDialsMakeAnchorsOfBoth(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.apart(), w.apart()
		a.start(p2p.Discovery{Serve: true, Remembered: infos([]*member{b})})
		b.start(p2p.Discovery{Serve: true, Remembered: infos([]*member{a})})
		a.expect(11*time.Minute, 1, "the second", b)
		b.expect(0, 1, "the first", a)
	})
}

func TestStrangersCannotKeepAnAnchorOut(t *testing.T) {
	inWorld(t, func(w *world) {
		server := w.apart().serve()
		host := w.apart().knowing(server)
		host.expect(time.Second, 1, "the first peer", server)
		server.stop()
		for range p2p.LightLimits.Peers + 1 {
			w.apart().start(p2p.Discovery{}, host)
		}
		time.Sleep(time.Second)
		if got := len(host.Peers()); got != p2p.LightLimits.Peers {
			w.T.Fatalf("%d strangers got in", got)
		}
		server.serve()
		if !nettest.Within(10*time.Second, func() bool { return host.IsPeer(server.id()) }) {
			w.T.Error("the anchor is kept out")
		}
	})
}

// At the restart the old peers are slow, and others answer at once.
func TestAnchorsComeFirstAfterARestart(t *testing.T) {
	for name, want := range map[string]int{"kept": 8, "lost": 0} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				host, anchors, _ := w.anchored()
				host.stop()
				d := p2p.Discovery{Remembered: infos(slices.Concat(anchors, w.servers(8)))}
				if name == "kept" {
					d.Anchors = *host.stored.Load()
				}
				for _, m := range anchors {
					m.stop()
				}
				host.start(d)
				time.Sleep(30 * time.Second)
				for _, m := range anchors {
					m.serve()
				}
				host.expect(time.Minute, want, "the old peers", anchors...)
				if got := len(host.Peers()); got != 8 {
					w.T.Errorf("it has %d peers", got)
				}
			})
		})
	}
}

func TestHostWhoseAnchorsAreAllGoneGetsOneMoreSlot(t *testing.T) {
	inWorld(t, func(w *world) {
		var gone []*member
		for range 8 {
			gone = append(gone, w.apart())
		}
		others := w.servers(3)
		host := w.apart().start(p2p.Discovery{Anchors: infos(gone), Remembered: infos(others)})
		host.expect(50*time.Second, 0, "at first", others...)
		host.expect(40*time.Second, 1, "after a minute", others...)
		host.expect(0, 8, "the old anchors", gone...)
		host.expect(10*time.Minute, 3, "in the end", others...)
	})
}

func TestHostThatIsCutOffKeepsItsRecord(t *testing.T) {
	inWorld(t, func(w *world) {
		host, anchors, _ := w.anchored()
		var machines []*memnet.Host
		for _, m := range anchors {
			machines = append(machines, m.machine)
		}
		w.Wires.Partition([]*memnet.Host{host.machine}, machines)
		host.expect(15*time.Minute, 0, "cut off", anchors...)
		if got := len(*host.stored.Load()); got != 8 {
			w.T.Errorf("%d anchors are on record", got)
		}
		w.Wires.Heal()
		host.expect(time.Minute, 8, "back again", anchors...)
	})
}

func TestNodeKeepsItsAnchorsThroughACrash(t *testing.T) {
	network := nettest.QuickRegtest(t)
	network.Regtest, network.PrivateAddresses = false, true
	nettest.Virtual(t, network, func(n *nettest.Net) {
		first := n.Full()
		second := n.Full(nettest.To(first))
		light := n.Light(nettest.To(first))
		if !nettest.Within(time.Minute, func() bool { return light.Host.Dialled(second.Host.ID()) }) {
			n.T.Fatal("the second full node is not found")
		}
		light.Kill()
		second.Close()
		light = light.Restart()
		if got := light.Host.DialledPeers(); len(got) != 1 || got[0].ID != second.Host.ID() || got[0].Named {
			n.T.Fatalf("after the restart it has dialled %+v", got)
		}
		n.AwaitTip(second.Restart().Mine(1), light)
	})
}

// A witness counts for a challenge window while it is away, which is an hour unless the
// network says otherwise. That helps only if the node dials it when it is back.
func TestAnchorKeepsItsSlotWhileFinalityWaitsForIt(t *testing.T) {
	for name, c := range map[string]struct {
		away   time.Duration
		hiding bool // the other anchors are away for some of that time
	}{
		"fifty minutes":     {50 * time.Minute, false},
		"two minutes alone": {2 * time.Minute, true},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.Network.ChallengeWindow, w.Network.DisputeDelay = time.Hour, time.Minute
				host, anchors, _ := w.anchored()
				honest, back := anchors[0], time.Now().Add(c.away)
				honest.stop()
				if c.hiding {
					time.Sleep(20 * time.Second)
					for _, m := range anchors[1:] {
						m.stop()
					}
					time.Sleep(50 * time.Second)
					for _, m := range anchors[1:] {
						m.serve()
					}
				}
				time.Sleep(time.Until(back))
				honest.serve()
				host.expect(time.Minute, 1, "the honest peer", honest)
			})
		})
	}
}
