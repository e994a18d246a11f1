package transfer

import (
	"testing"
	"time"

	"github.com/spar-node/spar/internal/base/fair"
)

// Three discovered sources send all or nothing. Two are under way, so the third is starved and may not
// start. It must not take the turns of a source that sends pieces.
func TestAStarvedSourceThatMayNotStartHoldsUpNobody(t *testing.T) {
	for name, rank := range map[string]fair.Rank{"named": fair.Named, "discovered": fair.Discovered} {
		now := time.Unix(1e9, 0)
		r := &race{link: newLink(false, now)}
		for range 3 {
			r.join(fair.Discovered, true)
		}
		var honest *runner
		var longest time.Duration
		for second := range 600 {
			if second == 60 {
				honest = r.join(rank, false)
			}
			for _, m := range r.runners {
				f := &flight{source: "honest"}
				if m.whole {
					f = &flight{source: "slow", size: 8 << 20}
				}
				if m.flight == nil && r.take(m, f) {
					r.link.ask(f)
					r.link.start(f)
				}
			}
			now = now.Add(time.Second)
			r.link.advance(now)
			for _, f := range r.link.flying {
				r.link.receive(f, 12<<10)
			}
			if honest == nil {
				continue
			}
			if f := honest.flight; f == nil {
				longest = max(longest, now.Sub(honest.since))
			} else if f.moved >= f.size {
				if len(r.finish(honest)) > 0 {
					t.Fatal("a slow source was overtaken, so the case is not the one meant")
				}
				r.link.end(f, true)
			}
		}
		if longest > 8*trialTime {
			t.Errorf("a %s source that sends pieces waited %v for a turn", name, longest)
		}
	}
}
