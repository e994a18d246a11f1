package sim

import (
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A stranger names a tip and sends all but that header. Then it claims the last one sent.
func TestAStrangerStoresNoCheapBlocks(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			s.honest.Mine(200)
			rogue, stored := s.Rogue(s.honest), 0
			rogue.Serve(Everything)
			for range 10 {
				junk := []*Block{rogue.Mine(rogue.Genesis(), Empty)}
				for range 9 {
					junk = append(junk, extend(rogue, junk[len(junk)-1], 1))
				}
				last := junk[len(junk)-1]
				if attack {
					rogue.Slip(s.honest, extend(rogue, last, 1), junk...)
				}
				time.Sleep(3 * time.Second)
				rogue.Claim(last.Entry)
				time.Sleep(3 * time.Second)
			}
			for _, leaf := range s.honest.Index.Leaves() {
				for e := leaf; !s.honest.Index.Tip().Contains(e); e = e.Parent {
					if s.honest.Index.State(e).Available {
						stored++
					}
				}
			}
			if stored > 0 {
				s.T.Errorf("%d of 100 blocks below the margin are stored for good", stored)
			}
		})
	})
}

// A proof is never dropped, so not even a dialled peer's own chain is proved below the margin.
func TestADialledLiarStoresNoCheapProofs(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			s.honest.Mine(200)
			rogue := s.Rogue(s.honest)
			if attack {
				s.honest.Host.AddPeer(Must(s.honest.Settings.ParsePeer(rogue.Address())))
			}
			for range 10 {
				rogue.Say(Status{Tips: []*chain.Entry{rogue.Mine(rogue.Genesis(), Overpaid).Entry}})
				time.Sleep(3 * time.Second)
			}
			if count := s.honest.Index.Proofs.Count(); count > 0 {
				s.T.Errorf("%d proofs against children of genesis are stored for good", count)
			}
		})
	})
}

// A chain longer than a stranger's lead is taken in stretches. Whether the first is worth its
// blocks depends on the work that follows.
func TestADeepForkIsFetchedOnlyIfItLeadsToEnoughWork(t *testing.T) {
	const margin, own = 144, strangersLead + 200
	onStage(t, QuickRegtest(t), []Option{NoTopUp}, func(s *stage) {
		s.honest.Mine(own)
		rogue := s.Rogue()
		rogue.Serve(Everything)
		first := rogue.Mine(rogue.Genesis(), Empty)
		tip := first
		for _, height := range []int32{own - margin - 10, own} {
			for tip.Height < height {
				tip = rogue.Mine(tip.Entry, Bare)
			}
			rogue.Say(Status{Tips: []*chain.Entry{tip.Entry}})
			rogue.Connect(s.honest)
			rogue.Claim(tip.Entry)
			if fetched := Within(20*time.Second, func() bool { return s.honest.Verdict(first.Entry) == "available" }); fetched != (height == own) {
				s.T.Errorf("of a fork of %d blocks, the first is %s", height, s.honest.Verdict(first.Entry))
			}
		}
	})
}
