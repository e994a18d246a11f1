package sim

import (
	"bytes"
	"context"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// A town is honest nodes that strangers can reach: a miner, a full node that follows it, and a
// light node. A supplier makes the invalid blocks that there are to be proofs of.
type town struct {
	*stage
	follower, light *Node
	supplier        *Rogue
}

func inTown(t *testing.T, play func(*town)) {
	network := QuickRegtest(t)
	network.SampleWindow, network.DisputeDelay = 10*time.Second, time.Minute // as off regtest
	onStage(t, network, nil, func(s *stage) {
		s.Shortcuts = false
		w := &town{stage: s, follower: s.Full(To(s.honest)), supplier: s.Rogue(s.honest)}
		w.light = s.light(func(s *config.Settings) { s.SampleTimeout = config.Defaults(config.Light).SampleTimeout })
		w.supplier.Serve(Everything)
		s.AwaitTip(s.base, w.follower)
		time.Sleep(5 * time.Second)
		play(w)
	})
}

func (w *town) nodes() []*Node { return []*Node{w.honest, w.follower, w.light} }

// strangers starts rogues, each in an address group of its own and a peer of every honest node.
func (w *town) strangers(count int) (rogues []*Rogue) {
	for range count {
		rogues = append(rogues, w.Rogue(w.nodes()...))
	}
	time.Sleep(2 * time.Second) // for the gossip mesh
	return rogues
}

func (w *town) until(n *Node, e *chain.Entry, verdict string) time.Duration {
	start := time.Now()
	for n.Verdict(e) != verdict && time.Since(start) < 5*time.Minute {
		time.Sleep(time.Millisecond + time.Since(start)/20)
	}
	return time.Since(start)
}

// measure returns how long a block, its samples and a large proof take.
func (w *town) measure() map[string]time.Duration {
	tip := Must(w.honest.Producer.Mine(w.T.Context(), chaintest.Keys[0].Script))
	times := map[string]time.Duration{"block": w.until(w.follower, tip, "available"), "samples": w.until(w.light, tip, "available")}
	bad := w.supplier.MinePadded(tip, Missigned, 300_000)
	w.supplier.Tell(bad, w.honest)
	w.supplier.Claim(bad.Entry)
	w.until(w.honest, bad.Entry, "fraud")
	times["proof"] = w.until(w.light, bad.Entry, "fraud")
	return times
}

func TestStrangersSlowNothingThreefold(t *testing.T) {
	for name, attack := range map[string]func(w *town){
		"idle streams": func(w *town) {
			for _, r := range w.strangers(10) {
				for _, n := range w.nodes() {
					r.OpenStreams(n, p2p.Proof, 28, []byte{70})
				}
			}
		},
		"offers that stop short": func(w *town) {
			var wg sync.WaitGroup
			start := append(codec.AppendInt(nil, p2p.Offer.MaxRequest), make([]byte, 3<<20)...)
			for _, r := range w.strangers(4) {
				wg.Go(func() { r.OpenStreams(w.honest, p2p.Offer, 10, start) })
			}
			wg.Wait()
		},
		"idle sockets": func(w *town) {
			for _, r := range w.strangers(5) {
				r.OpenSockets(w.honest, p2p.FullLimits.Conns/4)
			}
		},
		"claims at silent addresses": func(w *town) {
			r := w.strangers(1)[0]
			w.eachBlock(func(tip *chain.Entry) {
				for i := range 254 {
					silent := w.Wires.NewHost()
					listener := Must(silent.Listen(1))
					w.T.Cleanup(func() { Check(listener.Close()) })
					if r.ForgeClaim(tip, netip.AddrPortFrom(silent.IP, 1)); i%16 == 0 {
						time.Sleep(gossipPace)
					}
				}
			})
		},
		"servers that answer and stall": func(w *town) {
			rogues := w.strangers(12)
			for _, r := range rogues {
				r.Host.Handle(p2p.Samples, stall)
				r.Host.Handle(p2p.Blocks, stall)
			}
			w.eachBlock(func(tip *chain.Entry) {
				for _, r := range rogues {
					r.Claim(tip)
				}
			})
		},
		"large proofs that never come": func(w *town) {
			// The honest peer is a stranger to the light node too.
			Check(w.light.Host.RemovePeer(w.honest.Host.ID()))
			w.honest.Connect(w.light)
			for _, r := range w.strangers(3) {
				r.Say(Status{Stall: true, Notices: []chain.Notice{{Block: w.base.Hash, Reason: chain.Fraud, Size: chain.MaxProofSize}}})
			}
			time.Sleep(3 * time.Second)
		},
		"checks of gossip that wait": func(w *town) {
			for _, r := range w.strangers(10) {
				r.Silence(time.Hour)
				r.GossipOrphans(32)
			}
			time.Sleep(time.Second)
		},
		"unfunded transactions": func(w *town) { w.strangers(1)[0].SubmitUnfunded(w.honest, 26) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			inTown(t, func(w *town) {
				quiet := w.measure()
				attack(w)
				for what, took := range w.measure() {
					if w.T.Logf("%s: %v, and %v when quiet", what, took, quiet[what]); took > 3*quiet[what] {
						w.T.Errorf("%s: too slow", what)
					}
				}
			})
		})
	}
}

func stall(ctx context.Context, _ peer.ID, _ []byte) ([]byte, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

// eachBlock acts on the honest node's next block, as soon as it has it.
func (w *town) eachBlock(act func(tip *chain.Entry)) {
	var wg sync.WaitGroup
	w.T.Cleanup(wg.Wait)
	old := w.honest.Index.Tip()
	wg.Go(func() {
		for changed := w.honest.Index.Changed.Next(); w.honest.Index.Tip() == old; changed = w.honest.Index.Changed.Next() {
			if !notify.Any(w.T.Context(), changed, nil, nil) {
				return
			}
		}
		act(w.honest.Index.Tip())
	})
}

func TestOnlyAnAddressThatAnswersIsUsedOrRelayed(t *testing.T) {
	inTown(t, func(w *town) {
		r := w.Rogue(w.honest)
		time.Sleep(2 * time.Second)
		r.Claim(w.base)
		r.ForgeClaim(w.base, netip.AddrPortFrom(r.Machine.IP, 1))
		r.ForgeClaim(w.base, netip.AddrPortFrom(w.follower.Machine.IP, 18444)) // it answers, with another key
		time.Sleep(time.Minute)
		if servers := w.follower.Sync.Servers(w.follower.Index.Tip()); len(servers) != 2 {
			w.T.Errorf("the servers are %v, and not the miner and the rogue", servers)
		}
	})
}

func TestNoPeerKeepsANodeFromBeingSynced(t *testing.T) {
	for _, dialled := range []bool{false, true} {
		inTown(t, func(w *town) {
			for range 4 {
				r := w.Rogue()
				r.Say(Status{Stall: true, Notices: slices.Repeat([]chain.Notice{{Block: w.base.Hash, Reason: chain.Fraud}}, noticesInAReply)})
				if dialled {
					w.light.Host.AddPeer(Must(w.light.Settings.ParsePeer(r.Address())))
				} else {
					r.Connect(w.light)
				}
				time.Sleep(30 * time.Second)
				if !w.light.Role.Synced() || !w.light.Host.IsPeer(r.Host.ID()) {
					w.T.Errorf("dialled: %v; synced: %v", dialled, w.light.Role.Synced())
				}
			}
		})
	}
}

// The ledger's own tests hold the rule. A stranger that lists no protocol stands for version 1.
func TestVersion1HearsOfNoProofThatItWouldTakeForFalse(t *testing.T) {
	inTown(t, func(w *town) {
		out := chaintest.RepeatedSignature(3000)
		e, proof := w.supplier.Accuse(w.supplier.Learn(w.Net, w.base), out.SpendSigned(wire.OutPoint{}, 500_000), out.Output)
		proof.Body[4] = 9 // a field that it does not use
		w.supplier.Say(Status{Proofs: []*chain.Proof{proof}})
		w.Await(e, "fraud", w.nodes()...)
		w.measure()
		notices := w.honest.Index.Proofs.Notices(0, 10)
		old, server := p2p.NewAnonymous(w.Network, &p2p.Route{Dialer: w.supplier.Machine}), w.light.Sync.Servers(w.light.Index.Lookup(w.base.Hash))[0]
		status, _, err := old.Request(w.T.Context(), server, p2p.Sync, []byte{0, 0})
		for i, n := range notices {
			_, _, refusal := old.Request(w.T.Context(), server, p2p.Proof, n.Append(nil))
			if listed := bytes.Contains(status, n.Append(nil)); err != nil || listed != (i == 1) || (refusal == nil) != (i == 1) {
				w.T.Errorf("proof %d: listed: %v; %v, %v", i, listed, refusal, err)
			}
		}
		if len(notices) != 2 || w.honest.Host.BanCount.Load() > 0 {
			w.T.Errorf("%d proofs, or the sender of one that was not canonical is banned", len(notices))
		}
	})
}
