package witness

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestFinalityNeedsTheWindowAndEveryWitnessAfterIt(t *testing.T) {
	s := newScene("a", "b")
	e := s.accept(s.tip, "a", "b")
	s.pass(rules.Window - 5*time.Second)
	if s.holds["b"] = nil; s.Final(e) {
		t.Error("final within the window")
	}
	if s.pass(time.Minute); s.Final(e) {
		t.Error("final on what a witness said within the window")
	}
	s.holds["b"] = e
	if s.pass(3 * time.Second); !s.Final(e) {
		t.Error("not final")
	}
	if s.restart(time.Hour); !s.Final(e) {
		t.Error("a restart undid finality")
	}
}

func TestTimeCutOffProvesNothing(t *testing.T) {
	for name, cut := range map[string]func(*scene){
		"stopped":      func(s *scene) { s.restart(24 * time.Hour) },
		"suspended":    func(s *scene) { s.now = s.now.Add(24 * time.Hour) },
		"disconnected": func(s *scene) { s.dialled = nil; s.pass(time.Hour) },
		"unanswered":   func(s *scene) { clear(s.holds); s.pass(time.Hour) },
	} {
		s := newScene("liar", "honest")
		e := s.accept(s.tip, "liar")
		s.pass(2 * time.Second)
		cut(s)
		s.dialled, s.holds["liar"] = []Peer{{ID: "liar", Present: true}}, e
		if s.pass(rules.Patience() - time.Minute); s.Final(e) {
			t.Errorf("%s: the first witness to return made the block final", name)
		}
		if s.pass(2 * time.Minute); !s.Final(e) {
			t.Errorf("%s: a witness that stays away counts for ever", name)
		}
	}
}

func TestNoStreamOfPeersPushesOutAWitnessThatIsAway(t *testing.T) {
	s := newScene("honest")
	s.pass(time.Second)
	for i := range 4 * maxAway {
		s.Seat(s.now, []Peer{{ID: peer.ID(rune(i)), Present: true}})
	}
	if !s.standing("honest").Counts || len(s.Standings()) > maxAway+1 {
		t.Errorf("%d witnesses", len(s.Standings()))
	}
}

func TestOnlyAStallOpensADispute(t *testing.T) {
	s := newScene("syncing")
	for range 40 {
		s.accept(s.tip)
	}
	for step := range int32(20) {
		if s.pass(rules.Delay - 2*time.Second); s.standing("syncing").Disputed != nil {
			t.Fatal("a peer that makes progress opened a dispute")
		}
		if s.knows = min(step+1, 10); step >= 10 {
			s.holds["syncing"] = s.tip.Ancestor(step - 9)
		}
	}
	if s.pass(rules.Delay + 2*time.Second); s.standing("syncing").Disputed != s.tip.Ancestor(11) {
		t.Errorf("it stands at %+v", s.standing("syncing"))
	}
}

func TestAnAttackersNewBlocksDoNotPutOffADispute(t *testing.T) {
	for name, parent := range map[string]func(s *scene, held *chain.Entry, i int) *chain.Entry{
		"on top":         func(s *scene, _ *chain.Entry, _ int) *chain.Entry { return s.tip },
		"on other forks": func(_ *scene, held *chain.Entry, i int) *chain.Entry { return held.Ancestor(1 + int32(i%2)) },
	} {
		s := newScene("honest")
		held := s.accept(s.accept(s.tip), "honest")
		for i := range 4 {
			s.knows = s.accept(parent(s, held, i)).Height
			s.pass(rules.Delay / 3)
		}
		if s.standing("honest").Disputed == nil {
			t.Errorf("blocks %s: no dispute", name)
		}
	}
}

func TestOnlyADiscoveredWitnessThatWillNotTakeABlockIsOutvoted(t *testing.T) {
	for _, liar := range []peer.ID{"discovered", "Named"} {
		s := newScene("honest", liar)
		e := s.accept(s.tip, "honest")
		s.pass(2 * rules.Delay)
		s.Offered(liar, e, false, s.now)
		if s.pass(3 * rules.Patience()); s.Final(e) {
			t.Errorf("%s: final, though the block was never delivered", liar)
		}
		s.Offered(liar, e, true, s.now)
		if s.pass(rules.Patience() - 5*time.Second); s.Final(e) {
			t.Errorf("%s: final too soon after the offer", liar)
		}
		if s.pass(10 * time.Second); s.Final(e) != (liar == "discovered") || s.standing(liar).Counts == s.Final(e) {
			t.Errorf("%s: final is %t, and it stands at %+v", liar, s.Final(e), s.standing(liar))
		}
		s.holds[liar] = e
		if s.pass(2 * time.Second); !s.standing(liar).Counts || !s.Final(e) {
			t.Errorf("%s: it does not count again", liar)
		}
	}
}

// The honest witness proves each block bad, a while after it has had it.
func TestAProofIsProgress(t *testing.T) {
	s := newScene("honest", "liar")
	for range 5 {
		s.accept(s.blocks[0])
	}
	for s.tip.Parent != nil {
		s.holds["liar"] = s.tip
		s.pass(rules.Window)
		s.Offered("honest", s.tip, true, s.now)
		if s.pass(rules.Patience() / 2); s.Final(s.tip) {
			t.Fatal("the waits for its proofs have added up")
		}
		s.reject(s.tip)
	}
}

func TestAProofOnItsWayStretchesTheWaitButDoesNotEndIt(t *testing.T) {
	s := newScene("proving", "other")
	s.dialled[0].Proving = true
	e := s.accept(s.tip, "other")
	s.pass(rules.Window)
	s.Offered("proving", e, true, s.now)
	if s.pass((provingPace - 1) * rules.Patience()); s.Final(e) {
		t.Error("final while the proof is on its way")
	}
	if s.pass(2 * rules.Patience()); !s.Final(e) {
		t.Error("a proof that never ends holds up finality for good")
	}
}

func TestNoBlockIsCommonThatAConnectedWitnessLacks(t *testing.T) {
	s := newScene("lacking", "other")
	e := s.accept(s.tip, "other")
	s.pass(rules.Window)
	s.Offered("lacking", e, true, s.now)
	s.dialled[0].Claims, s.dialled[1].Claims = []*chain.Entry{e.Parent}, []*chain.Entry{e}
	if s.pass(2 * rules.Patience()); !s.Final(e) || s.Common() != e.Parent {
		t.Errorf("final: %t; the common block is %+v", s.Final(e), s.Common())
	}
	s.dialled[0].Present = false
	if s.pass(time.Second); s.Common() != e {
		t.Error("a witness that is outvoted and away still counts")
	}
}

func TestAClaimMakesNothingFinal(t *testing.T) {
	s := newScene("Honest")
	e := s.accept(s.tip, "Honest")
	s.dialled[0].Claims = []*chain.Entry{e}
	s.pass(rules.Window - time.Second)
	if target, _ := s.Ask("Honest", s.now); target != nil {
		t.Error("it is asked what it has claimed")
	}
	s.holds["Honest"] = nil
	if s.pass(3 * rules.Patience()); s.Final(e) || s.Vouched(s.now) != e {
		t.Errorf("final is %t, and wallets are shown block %d", s.Final(e), s.Vouched(s.now).Height)
	}
}

func TestANamedPeerThatARestartDropsIsWaitedForOnce(t *testing.T) {
	s := newScene("Added", "discovered")
	e := s.accept(s.tip, "discovered")
	s.pass(3 * rules.Patience())
	s.restart(time.Minute)
	s.dialled = s.dialled[1:]
	if s.pass(rules.Patience() - time.Minute); s.Final(e) {
		t.Error("the operator has had no time to name it again")
	}
	if s.pass(2 * time.Minute); !s.Final(e) {
		t.Error("a peer that nobody dials counts for ever")
	}
}

// The first version outvoted named witnesses too, and did not store who was named.
func TestARecordOfVersion1OutvotesNoNamedWitness(t *testing.T) {
	s := newScene("Honest", "Liar")
	e := s.accept(s.tip, "Liar")
	s.pass(2 * rules.Window)
	record := codec.AppendInt(append([]byte{1}, e.Parent.Hash[:]...), 1)
	record = codec.AppendInt(codec.AppendInt(codec.AppendBytes(record, []byte("Honest")), rules.Patience()/time.Second), 0)
	s.Panel, s.dialled[0].Present = NewPanel(rules, s.tree, s.now), false
	Check(s.Load(record, s.lookup))
	if s.pass(time.Minute); s.Final(e) {
		t.Error("final without the named witness")
	}
}

func TestWalletsWaitForADiscoveredWitnessOnlyWhileItObjects(t *testing.T) {
	s := newScene("honest", "liar")
	for range 12 {
		s.accept(s.tip, "liar")
	}
	for _, e := range s.tip.Path(1, 11) { // it is fed one block in each delay, so that no dispute opens
		if s.pass(rules.Delay - 2*time.Second); s.Vouched(s.now) != e.Parent {
			t.Fatalf("wallets are shown block %d, and it lacks %d", s.Vouched(s.now).Height, e.Height)
		}
		s.holds["honest"] = e
	}
	s.pass(2 * rules.Delay)
	s.Offered("honest", s.tip, true, s.now)
	if s.pass(2 * rules.Delay); s.Vouched(s.now) == s.tip {
		t.Error("it has had no time to take the block")
	}
	if s.pass(2 * rules.Delay); s.Vouched(s.now) != s.tip {
		t.Error("wallets wait for it for ever")
	}
}

func TestAStandingSaysSinceWhenItHoldsWhatUp(t *testing.T) {
	s := newScene("Honest", "Liar", "discovered")
	accepted, e := s.now, s.accept(s.tip, "Honest")
	expect := func(id peer.ID, finality, wallets time.Time) {
		t.Helper()
		if got := s.standing(id); got.HoldsUpFinality != finality || got.HoldsUpWallets != wallets {
			t.Errorf("after %v, %s holds up finality since %v and wallets since %v", s.now.Sub(accepted), string(id), got.HoldsUpFinality, got.HoldsUpWallets)
		}
	}
	var never time.Time
	s.pass(2 * rules.Delay)
	expect("Liar", never, never)
	s.pass(2 * rules.Delay)
	expect("Liar", never, accepted)
	s.pass(rules.Window)
	expect("Liar", accepted.Add(rules.Window), accepted)
	expect("discovered", accepted.Add(rules.Window), accepted) // it has not been offered the block
	expect("Honest", never, never)

	s.holds["Liar"], s.holds["discovered"] = e, e
	s.pass(rules.Delay)
	forked := s.now
	s.dialled[1].Claims = []*chain.Entry{e}
	s.dialled[0].Claims = []*chain.Entry{s.accept(s.accept(e.Parent), "Honest", "discovered"), e}
	s.pass(4 * rules.Delay)
	expect("Liar", forked, never)
	expect("Honest", never, never)
}

func TestAGroupsBudgetOutlastsKeysAndRestartsButNotADay(t *testing.T) {
	s := newScene("liar", "named")
	s.dialled[1].Named = true
	s.accept(s.tip)
	s.pass(time.Minute)
	first, _ := s.Charge("liar", s.now, DailyBudget)
	can := func(id peer.ID) bool {
		s.pass(time.Second)
		_, paid := s.Charge(id, s.now, 1)
		return paid
	}
	if can("liar") || !s.standing("liar").Overdrawn || !can("named") {
		t.Error("the budget binds the wrong peer")
	}
	first.Refund()
	if _, paid := s.Charge("liar", s.now, DailyBudget); !paid || s.standing("liar").Overdrawn {
		t.Error("the refund is lost")
	}
	s.restart(time.Hour)
	if s.dialled[0].ID = "new key"; can("new key") {
		t.Error("a restart and a new key renewed the budget")
	}
	if s.now = s.now.Add(day); !can("new key") {
		t.Error("the budget is never renewed")
	}
}

// Whatever the others say, nothing becomes final that a witness who keeps answering lacks.
func TestNoMixOfLiesMakesFinalWhatTheHonestWitnessLacks(t *testing.T) {
	finals := 0
	for seed := range uint64(20) {
		random, s := rand.New(rand.NewPCG(seed, 0)), newScene("honest", "x", "y")
		blocks := []*chain.Entry{s.tip}
		s.pass(time.Second)
		for range 40 {
			liar := &s.dialled[1+random.IntN(2)]
			switch random.IntN(6) {
			case 0:
				blocks = append(blocks, s.accept(s.holds["honest"], "honest"))
			case 1:
				blocks = append(blocks, s.accept(s.tip))
			case 2:
				s.holds[liar.ID] = blocks[random.IntN(len(blocks))]
			case 3:
				s.holds[liar.ID], liar.Present = s.tip, random.IntN(3) > 0
			case 4:
				s.Offered(liar.ID, s.standing(liar.ID).Disputed, true, s.now)
			default:
				s.restart(time.Duration(random.IntN(3600)) * time.Second)
			}
			s.pass(time.Duration(random.IntN(400)) * time.Second)
			if !s.holds["honest"].Contains(s.LastFinal()) {
				t.Fatalf("seed %d: block %d is final", seed, s.LastFinal().Height)
			}
		}
		finals += int(s.LastFinal().Height)
	}
	if finals == 0 {
		t.Error("nothing ever became final")
	}
}

func FuzzRecord(f *testing.F) {
	s := newScene("a", "b")
	s.pass(time.Second)
	s.Charge("a", s.now, 1)
	f.Add(s.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		p, again := NewPanel(rules, s.tree, s.now), NewPanel(rules, s.tree, s.now)
		if p.Load(data, s.lookup) != nil {
			return
		}
		p.Seat(s.now, nil)
		p.Tick(s.now)
		if err := again.Load(p.Bytes(), s.lookup); err != nil || !bytes.Equal(again.Bytes(), p.Bytes()) {
			t.Errorf("the record does not survive a restart: %v", err)
		}
	})
}
