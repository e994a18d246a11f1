package witness

import (
	"math/big"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/netsync"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A tree is a Chain without headers or a store. A block's TxCount is its place in the lists.
type tree struct {
	blocks        []*chain.Entry
	states        []chain.State
	tip, heaviest *chain.Entry
	kept          *chain.Entry // by the tip
}

func newTree() *tree {
	genesis := &chain.Entry{Work: big.NewInt(0)}
	return &tree{[]*chain.Entry{genesis}, []chain.State{{Accepted: true}}, genesis, genesis, genesis}
}

func (t *tree) Tip() *chain.Entry                { return t.tip }
func (t *tree) Heaviest() *chain.Entry           { return t.heaviest }
func (t *tree) State(e *chain.Entry) chain.State { return t.states[e.TxCount] }

func (t *tree) lookup(hash chainhash.Hash) *chain.Entry {
	if i := slices.IndexFunc(t.blocks, func(e *chain.Entry) bool { return e.Hash == hash }); i >= 0 {
		return t.blocks[i]
	}
	return nil
}

func (t *tree) add(parent *chain.Entry, now time.Time) *chain.Entry {
	place := len(t.blocks)
	e := &chain.Entry{Hash: chainhash.Hash{byte(place), byte(place >> 8)}, Parent: parent, Height: parent.Height + 1, TxCount: place}
	e.Work = big.NewInt(int64(e.Height))
	t.blocks, t.states = append(t.blocks, e), append(t.states, chain.State{Accepted: t.State(parent).Accepted, AcceptedAt: now})
	t.keep(t.kept)
	return e
}

// reject stands for a proof, and for a doubt.
func (t *tree) reject(bad *chain.Entry) {
	for i, e := range t.blocks {
		t.states[i].Accepted = t.states[i].Accepted && !e.Contains(bad)
	}
	t.keep(t.kept)
}

func (t *tree) keep(final *chain.Entry) {
	for t.kept = final; !t.State(t.kept).Accepted; {
		t.kept = t.kept.Parent
	}
	t.tip, t.heaviest = t.kept, t.kept
	for i, e := range t.blocks {
		if t.states[i].Accepted && e.Height > t.tip.Height && e.Contains(t.kept) {
			t.tip = e
		}
		if t.states[i].Accepted && e.Height > t.heaviest.Height {
			t.heaviest = e
		}
	}
	if t.heaviest.Height == t.tip.Height {
		t.heaviest = t.tip
	}
}

// A scene is a panel with a clock, a chain, and peers that each hold one chain.
type scene struct {
	*Panel
	*tree
	now     time.Time
	dialled []Peer
	holds   map[peer.ID]*chain.Entry // nil while it is silent
	knows   int32
}

var rules = Rules{Delay: 10 * time.Second, Window: 10 * time.Minute}

// newScene names the peers whose ids start with a capital.
func newScene(ids ...peer.ID) *scene {
	s := &scene{tree: newTree(), now: time.Unix(1e9, 0), holds: map[peer.ID]*chain.Entry{}}
	s.Panel = NewPanel(rules, s.tree, s.now)
	for _, id := range ids {
		s.dial(id)
	}
	return s
}

func (s *scene) dial(id peer.ID) {
	s.dialled, s.holds[id] = append(s.dialled, Peer{ID: id, Named: id[0] < 'a', Group: string(id), Present: true}), s.tip
}

// accept adds a block, and gives it to some peers.
func (s *scene) accept(parent *chain.Entry, holders ...peer.ID) *chain.Entry {
	e := s.add(parent, s.now)
	for _, id := range holders {
		s.holds[id] = e
	}
	return e
}

func (s *scene) tick() {
	s.Seat(s.now, s.dialled)
	if s.Tick(s.now); s.Furthest() != s.kept {
		s.keep(s.Furthest())
	}
}

func (s *scene) pass(d time.Duration) {
	for end := s.now.Add(d); s.now.Before(end); {
		s.now = s.now.Add(time.Second)
		s.tick()
		for _, p := range s.dialled {
			if target, _ := s.Ask(p.ID, s.now); target != nil && s.holds[p.ID] != nil {
				s.Hear(p.ID, netsync.Progress{Target: target, Held: target.Fork(s.holds[p.ID]), Known: s.knows, At: s.now})
			}
		}
	}
}

func (s *scene) restart(downtime time.Duration) {
	record := s.Bytes()
	s.now = s.now.Add(downtime)
	s.Panel = NewPanel(s.rules, s.tree, s.now)
	Check(s.Load(record, s.lookup))
}

func (s *scene) standing(id peer.ID) Standing {
	all := s.Standings()
	return all[slices.IndexFunc(all, func(s Standing) bool { return s.ID == id })]
}
