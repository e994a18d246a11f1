package witness

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

var rules = Rules{Delay: 10 * time.Second, Window: 10 * time.Minute}

// A scene is a panel with a clock, a chain, and peers that each hold one chain.
type scene struct {
	*Panel
	headers  *chaintest.Chain
	now      time.Time
	tip      *chain.Entry
	accepted map[*chain.Entry]time.Time
	dialled  []Peer
	holds    map[peer.ID]*chain.Entry // nil while it is silent
	knows    int32
}

func newScene(t testing.TB, ids ...peer.ID) *scene {
	s := &scene{headers: chaintest.New(t, config.Light), now: time.Unix(1e9, 0), holds: map[peer.ID]*chain.Entry{}}
	s.tip = s.headers.Index.Tip()
	s.accepted = map[*chain.Entry]time.Time{s.tip: {}}
	s.Panel = NewPanel(rules, s)
	for _, id := range ids {
		s.dialled, s.holds[id] = append(s.dialled, Peer{ID: id, Group: string(id), Present: true}), s.tip
	}
	return s
}

func (s *scene) Tip() *chain.Entry { return s.tip }

func (s *scene) State(e *chain.Entry) chain.State {
	at, accepted := s.accepted[e]
	return chain.State{Accepted: accepted, AcceptedAt: at}
}

// accept makes a new block the tip, and gives it to some peers.
func (s *scene) accept(parent *chain.Entry, holders ...peer.ID) *chain.Entry {
	s.tip = s.headers.Mine(parent)
	s.accepted[s.tip] = s.now
	for _, id := range holders {
		s.holds[id] = s.tip
	}
	return s.tip
}

func (s *scene) pass(d time.Duration) {
	for end := s.now.Add(d); s.now.Before(end); {
		s.now = s.now.Add(time.Second)
		s.Tick(s.now, s.dialled)
		for _, p := range s.dialled {
			if _, due := s.Ask(p.ID, s.now); due && s.holds[p.ID] != nil {
				s.Hear(p.ID, netsync.Progress{Target: s.tip, Held: s.tip.Fork(s.holds[p.ID]), Known: s.knows, At: s.now})
			}
		}
	}
}

func (s *scene) restart(downtime time.Duration) {
	record := s.Bytes()
	s.now, s.Panel = s.now.Add(downtime), NewPanel(rules, s)
	Check(s.Load(record, s.headers.Index.Lookup))
}

func (s *scene) standing(id peer.ID) Standing {
	all := s.Standings()
	return all[slices.IndexFunc(all, func(s Standing) bool { return s.ID == id })]
}

func TestFinalityNeedsTheWindowAndEveryWitnessAfterIt(t *testing.T) {
	s := newScene(t, "a", "b")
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
		s := newScene(t, "liar", "honest")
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
	s := newScene(t, "honest")
	s.pass(time.Second)
	for i := range 4 * maxAway {
		s.Tick(s.now, []Peer{{ID: peer.ID(rune(i)), Present: true}})
	}
	if !s.standing("honest").Counts || len(s.Standings()) > maxAway+1 {
		t.Errorf("%d witnesses", len(s.Standings()))
	}
}

func TestOnlyAStallOpensADispute(t *testing.T) {
	s := newScene(t, "syncing")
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
		s := newScene(t, "honest")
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

func TestAWitnessThatWillNotTakeABlockStopsCountingUntilItMovesOn(t *testing.T) {
	s := newScene(t, "honest", "liar")
	e := s.accept(s.tip, "honest")
	if s.pass(2 * rules.Patience()); s.Final(e) {
		t.Error("final, though the block was never offered")
	}
	s.Offered("liar", e)
	if s.pass(rules.Patience() - 5*time.Second); s.Final(e) {
		t.Error("final too soon after the offer")
	}
	if s.pass(10 * time.Second); !s.Final(e) || s.standing("liar").Counts {
		t.Error("the liar still counts")
	}
	s.holds["liar"] = e
	if s.pass(2 * time.Second); !s.standing("liar").Counts {
		t.Error("it does not count again")
	}
}

func TestAGroupsBudgetOutlastsKeysAndRestartsButNotADay(t *testing.T) {
	s := newScene(t, "liar", "named")
	s.dialled[1].Named = true
	s.accept(s.tip)
	s.pass(time.Minute)
	first, _ := s.Charge("liar", s.now, DailyBudget)
	can := func(id peer.ID) bool {
		s.pass(time.Second)
		_, paid := s.Charge(id, s.now, 1)
		return paid
	}
	if can("liar") || s.standing("liar").Counts || !can("named") {
		t.Error("the budget binds the wrong peer")
	}
	first.Refund()
	if _, paid := s.Charge("liar", s.now, DailyBudget); !paid || !s.standing("liar").Counts {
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
		random, s := rand.New(rand.NewPCG(seed, 0)), newScene(t, "honest", "x", "y")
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
				s.Offered(liar.ID, s.standing(liar.ID).Disputed)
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
	s := newScene(f, "a", "b")
	s.pass(time.Second)
	s.Charge("a", s.now, 1)
	f.Add(s.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		p, again := NewPanel(rules, s), NewPanel(rules, s)
		if p.Load(data, s.headers.Index.Lookup) != nil {
			return
		}
		p.Tick(s.now, nil)
		if err := again.Load(p.Bytes(), s.headers.Index.Lookup); err != nil || !bytes.Equal(again.Bytes(), p.Bytes()) {
			t.Errorf("the record does not survive a restart: %v", err)
		}
	})
}
