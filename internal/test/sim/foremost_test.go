package sim

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/test/memnet"
	. "github.com/spar-node/spar/internal/test/nettest"
	"github.com/spar-node/spar/p2p"
)

// outranking mines a block of which three rogues, and none of the others, are the foremost claimers.
func outranking(miner *Rogue, parent *chain.Entry, rogues []*Rogue, others ...peer.ID) *Block {
	all := slices.Clone(others)
	for _, r := range rogues {
		all = append(all, r.Host.ID())
	}
	for size := 70_000; ; size++ {
		b := miner.MinePadded(parent, Paying, size)
		first := netsync.Foremost(b.Entry, all, func(id peer.ID) peer.ID { return id })
		if !slices.ContainsFunc(first, func(id peer.ID) bool { return slices.Contains(others, id) }) {
			return b
		}
	}
}

// The light node's peer holds the block but has no address, so it names other servers.
func TestThreeFalseClaimersHideNoHonestServer(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, withoutDisputes(t), nil, func(s *stage) {
			light := s.Light(trusting(s.base))
			hidden := s.Full(To(s.honest), To(light), func(s *config.Settings) { s.Listen = nil })
			s.AwaitTip(s.base, hidden, light)
			rogues := []*Rogue{s.Rogue(s.honest), s.Rogue(s.honest), s.Rogue(s.honest)}
			time.Sleep(3 * time.Second)
			// A claim of the second block would also be pushed as one of the first.
			for parent := s.base; parent.Height < s.base.Height+2; {
				b := outranking(rogues[0], parent, rogues, s.honest.Host.ID())
				rogues[0].Serve(Nothing)
				rogues[0].Tell(b, s.honest, hidden)
				for i, r := range rogues {
					if e := r.Learn(s.Net, b.Entry); attack || i == 0 {
						r.Claim(e)
					}
				}
				time.Sleep(200 * time.Millisecond)
				rogues[0].Serve(Only(Everything, s.honest))
				s.expect(5*time.Second, b, "available", s.honest, hidden)
				s.expect(10*time.Minute, b, "available", light)
				parent = b.Entry
			}
		})
	})
}

// limits.md: a server whose probe has failed is "tried at the next claim".
func TestAServerIsProbedAgainWhenItRenewsItsClaim(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, withoutDisputes(t), []Option{NoTopUp}, func(s *stage) {
			light := s.light()
			r := s.Rogue(s.honest)
			time.Sleep(3 * time.Second)
			if attack {
				s.Wires.Partition([]*memnet.Host{light.Machine}, []*memnet.Host{r.Machine})
			}
			b := r.MinePadded(s.base, Paying, 70_000)
			r.Tell(b, s.honest, light)
			r.Claim(b.Entry)
			time.Sleep(15 * time.Second)
			s.Wires.Heal()
			for range 35 { // past the slow pull
				time.Sleep(time.Minute)
				r.Claim(b.Entry)
			}
			if len(light.Sync.Servers(light.Index.Lookup(b.Hash))) == 0 {
				s.T.Errorf("the light node knows no server, and says %s", light.Verdict(b.Entry))
			}
		})
	})
}

// A full node misses only the first block that it lacks, and the time starts anew with each. So
// parents that come late keep a fourth claimer from all light nodes but its own peer.
func TestLateParentsGiveNoServerThatOnlyTheVictimAsks(t *testing.T) {
	// An attacker does not need all 35: with 25 answered, hiding 12.4% fools the victim one
	// time in four. Of two nodes that start together, one leads by so many once in 10^10 runs.
	const telling = 25
	withControl(t, func(t *testing.T, attack bool) {
		if victimsLead(t, map[bool]int{true: 4}[attack], false) >= telling {
			t.Error("answering the first requests fools the victim alone")
		}
	})
	t.Run("the other node is cut off", func(t *testing.T) {
		if victimsLead(t, 0, true) < telling {
			t.Error("the victim's lead does not show")
		}
	})
}

// victimsLead returns how many samples a fourth claimer's own peer asks of it before another
// light node asks for any.
func victimsLead(t *testing.T, lateParents int, otherCutOff bool) (lead int64) {
	network := withoutDisputes(t)
	network.SampleWindow = 10 * time.Second // as off regtest
	onStage(t, network, []Option{NoTopUp}, func(s *stage) {
		patient := func(s *config.Settings) { s.SampleTimeout = 10 * time.Second }
		victim, other := s.light(patient), s.light(patient)
		server := s.Rogue(s.honest, victim)
		decoys := []*Rogue{s.Rogue(s.honest), s.Rogue(s.honest), s.Rogue(s.honest)}
		time.Sleep(5 * time.Second)
		parent := s.base
		for range lateParents {
			parent = server.MinePadded(parent, Paying, 100).Entry
		}
		b, start := outranking(server, parent, decoys, server.Host.ID()), time.Now()
		var ofVictim, ofOther, alone atomic.Int64
		server.Serve(func(_ context.Context, ask Ask) bool {
			if ask.Block.Hash != b.Hash {
				return ask.Protocol == p2p.Blocks && time.Since(start) > time.Duration(ask.Block.Height-s.base.Height)*14*time.Second
			}
			if ask.Protocol == p2p.Samples && ask.From == other.Machine.IP {
				ofOther.Add(1)
			} else if ask.Protocol == p2p.Samples && ask.From == victim.Machine.IP {
				if ofVictim.Add(1); ofOther.Load() == 0 {
					alone.Add(1)
				}
			}
			return ask.Protocol == p2p.Samples
		})
		if otherCutOff {
			s.Wires.Partition([]*memnet.Host{other.Machine}, []*memnet.Host{s.honest.Machine})
		}
		server.Tell(b, s.honest)
		for _, r := range decoys {
			r.Claim(r.Learn(s.Net, b.Entry))
		}
		time.Sleep(500 * time.Millisecond)
		server.Claim(b.Entry)
		time.Sleep(time.Minute)
		s.Wires.Heal()
		time.Sleep(2 * time.Minute)
		s.T.Logf("%d of the victim's %d requests came before any of the other node's %d", alone.Load(), ofVictim.Load(), ofOther.Load())
		if ofVictim.Load() < 35 || ofOther.Load() < 35 {
			s.T.Error("a node has not asked the server for all its samples")
		}
		lead = alone.Load()
	})
	return lead
}
