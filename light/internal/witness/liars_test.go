package witness

import (
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func bothWays(t *testing.T, play func(t *testing.T, attack bool)) {
	t.Run("control", func(t *testing.T) { play(t, false) })
	t.Run("attack", func(t *testing.T) { play(t, true) })
}

// serve lets time pass, and delivers each disputed block at once.
func (s *scene) serve(d time.Duration) {
	for range d / time.Second {
		s.pass(time.Second)
		for _, w := range s.Standings() {
			if w.Disputed != nil && !w.Offered {
				if _, paid := s.Charge(w.ID, s.now, 1, 1); paid {
					s.Offered(w.ID, w.Disputed, true, s.now)
				}
			}
		}
	}
}

// Each liar catches up for a moment while the other is behind. In the control only one of them does that.
func TestTwoLiarsInTurnHoldUpNoFinality(t *testing.T) {
	bothWays(t, func(t *testing.T, attack bool) {
		s := newScene("Honest", "x", "y")
		e := s.accept(s.tip, "Honest")
		for range 2 * day / rules.Patience() {
			for _, liar := range map[bool][]peer.ID{false: {"x"}, true: {"x", "y"}}[attack] {
				s.holds[liar] = e
				s.serve(2 * time.Second)
				s.holds[liar] = e.Parent
				s.serve(2 * time.Second)
			}
			s.serve(rules.Patience() / 2)
		}
		if !s.Final(e) {
			t.Errorf("after a day nothing is final; x has been waited for %v, and y for %v", s.find("x").waited, s.find("y").waited)
		}
	})
}

// The liar holds the ripe blocks, and in turns the next one. That must not pass for progress.
func TestNoDiscoveredLiarKeepsWalletsAWindowBehind(t *testing.T) {
	bothWays(t, func(t *testing.T, attack bool) {
		s := newScene("Honest", "liar")
		for range 60 {
			s.accept(s.tip, "Honest")
			for turn := range int32(15) {
				if ripe := s.ripe(s.tip, s.now); attack {
					s.holds["liar"] = s.tip.Ancestor(ripe + turn%2)
				} else {
					s.holds["liar"] = s.tip.Ancestor(ripe)
				}
				s.serve(4 * time.Second)
			}
		}
		worst, warned := int32(0), false
		for turn := range int32(15) {
			if attack {
				s.holds["liar"] = s.tip.Ancestor(s.ripe(s.tip, s.now) + turn%2)
			}
			s.serve(4 * time.Second)
			w := s.standing("liar")
			worst = max(worst, s.Vouched(s.now).Height)
			warned = warned || w.Disputed != nil || !w.HoldsUpWallets.IsZero() || !w.HoldsUpFinality.IsZero()
		}
		if s.tip.Height-worst > 2 {
			t.Errorf("wallets get at best block %d of %d, one a minute; a warning names the liar: %t", worst, s.tip.Height, warned)
		}
	})
}

// The honest peer has been offered a block, does not take it, and loses its connection.
func TestAReconnectionShowsWalletsNothingThatANamedPeerLacks(t *testing.T) {
	bothWays(t, func(t *testing.T, attack bool) {
		s := newScene("Honest", "Liar")
		bad := s.accept(s.tip, "Liar")
		s.serve(10 * rules.Delay)
		s.dialled[0].Present = !attack
		if s.pass(time.Second); s.Vouched(s.now) == bad {
			t.Error("the honest peer has been away for a second, and wallets are shown the block that it disputes")
		}
	})
}

// The liar lacks the tip, so wallets do not get it. In the attack it also has a heavier fork below the final block.
func TestTheWarningAboutWalletsNamesWhoHoldsThemUp(t *testing.T) {
	bothWays(t, func(t *testing.T, attack bool) {
		s := newScene("Honest", "Liar")
		final := s.accept(s.tip, "Honest", "Liar")
		s.pass(rules.Window + rules.Delay)
		tip := s.accept(final, "Honest")
		s.dialled[0].Claims = []*chain.Entry{tip}
		if attack {
			s.accept(s.accept(s.accept(final.Parent)), "Liar")
		}
		s.serve(10 * rules.Delay)
		if s.tip != tip || s.Vouched(s.now) == tip {
			t.Fatal("wallets are not held up")
		}
		if honest, liar := s.standing("Honest").HoldsUpWallets, s.standing("Liar").HoldsUpWallets; !honest.IsZero() || liar.IsZero() {
			t.Errorf("blamed for wallets: the honest peer, which holds the tip, %t; the liar, which lacks it, %t", !honest.IsZero(), !liar.IsZero())
		}
	})
}

// The honest peer is away for two seconds, or the node restarts, and the liar takes a new key.
func TestANewKeyTakesOverTheWaitAfterABreak(t *testing.T) {
	for name, interrupt := range map[string]func(*scene){
		"control": func(s *scene) { s.pass(2 * time.Second) },
		"restart": func(s *scene) { s.restart(time.Second) },
		"reconnection": func(s *scene) {
			s.dialled[0].Present = false
			s.pass(2 * time.Second)
			s.dialled[0].Present = true
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene("Honest", "a")
			e := s.accept(s.tip, "Honest")
			s.holds["a"] = nil
			s.pass(rules.Window)
			for key := range 20 {
				s.pass(rules.Patience() * 3 / 4)
				interrupt(s)
				s.dialled[1].ID = peer.ID(rune('b' + key))
			}
			if !s.Final(e) {
				t.Error("after 15 patiences nothing is final")
			}
		})
	}
}

// The node has yet to deliver the block to the first honest witness, when it dials a second.
func TestANewKeyIsNotChargedForTheNodesOwnDelay(t *testing.T) {
	bothWays(t, func(t *testing.T, late bool) {
		s := newScene("first", "liar")
		bad := s.accept(s.tip, "liar")
		if !late {
			s.dial("second")
			s.holds["second"] = bad.Parent
		}
		s.pass(rules.Window + rules.Patience() + rules.Delay)
		if late {
			s.dial("second")
			s.holds["second"] = bad.Parent
		}
		s.pass(3 * rules.Delay)
		s.dialled = s.dialled[1:]
		if s.pass(rules.Patience() + rules.Delay); s.Final(bad) {
			t.Errorf("final, though a connected witness disputes it and was never offered it: %+v", s.standing("second"))
		}
	})
}

// The old build has outvoted the honest named peer. In the control it has not yet.
func TestAnUpgradeKeepsNoFinalBlockThatTheNamedPeerLacks(t *testing.T) {
	bothWays(t, func(t *testing.T, attack bool) {
		s := newScene("Honest", "Liar")
		bad := s.accept(s.tip, "Liar")
		s.pass(2 * rules.Window)
		stored := map[bool]*chain.Entry{false: bad.Parent, true: bad}[attack]
		record := codec.AppendInt(append([]byte{1}, stored.Hash[:]...), 1)
		record = codec.AppendInt(codec.AppendInt(codec.AppendBytes(record, []byte("Honest")), rules.Patience()/time.Second), 0)
		s.Panel = NewPanel(rules, s.tree, s.now)
		Check(s.Load(record, s.lookup))
		if s.serve(3 * rules.Patience()); s.Final(bad) {
			t.Error("a block is final that the connected honest named peer has never held")
		}
	})
}
