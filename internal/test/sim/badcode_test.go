package sim

import (
	"errors"
	"fmt"
	"testing"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/drill/misbehave"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// Beside its stopping set the attacker refuses the first base symbol. If the set is in the base
// too, the two together must stay below α*, or what it serves may make no proof.
func TestTheBadCodeDrillServesEnoughForAProofOfOneLayer(t *testing.T) {
	t.Parallel()
	for _, symbolSize := range []int{256, 1024} {
		t.Run(fmt.Sprint(symbolSize), func(t *testing.T) {
			Virtual(t, withSymbols(symbolSize, Weak(QuickRegtest(t))), func(net *Net) {
				attacker := net.Full(Misbehaving, NoTopUp)
				attacker.Mine(2)
				for range 6 { // the drill draws its own set, which has the first symbol one time in four
					e := attacker.Attack(misbehave.BadCode, misbehave.Options{Size: 5000})
					all := make([]int, e.Layers()[0].N)
					for i := range all {
						all[i] = i
					}
					decoder := Must(attacker.Index.Commitment(e)).NewDecoder()
					withheld := len(all) - decoder.AddSymbols(0, all, attacker.Full.Source.Symbols(net.T.Context(), e, 0, all))
					_, err := decoder.Decode()
					stuck, ok := errors.AsType[*cmt.StuckError](err)
					if !ok || stuck.BadCode == nil || float64(withheld) >= net.Network.UndecodableRatio*float64(len(all)) {
						net.T.Fatalf("it withholds %d of %d symbols; proof: %v; %v", withheld, len(all), ok && stuck.BadCode != nil, err)
					}
				}
			})
		})
	}
}
