package analysis

import (
	"math"
	"testing"

	"github.com/spar-node/spar/cmt"
)

func TestOneMebibyte(t *testing.T) {
	at := func(lightNodes int) Costs {
		costs, err := Evaluate(cmt.DefaultParams(), 1<<20, 0.99, lightNodes)
		if err != nil {
			t.Fatal(err)
		}
		return costs
	}
	c := at(0)
	if c.Samples != 35 || c.SampleBytes != 96_320 || c.ProofBytes != 12_544 || c.LightNodes != 374 || c.LightNodesWorstCase != 978 {
		t.Errorf("got %+v", c)
	}
	floor := math.Pow(0.876, 35)
	if math.Abs(c.Theorem1.Failure-floor) > 1e-12 || at(c.Theorem1.LightNodes-1).Theorem1.Failure <= floor*1.001 {
		t.Errorf("%+v is not where the bound reaches %v", c.Theorem1, floor)
	}
	if got := at(100).Theorem1.Failure; got != 1 {
		t.Errorf("the bound for 100 light nodes is %v, want 1", got)
	}
}

// For a large code the bound is that on a stopping set of one symbol, which is about
// n·C(3n/4, 3)·13⁶/C(6n, 6).
func TestTheBoundOnBadCodesCountsSingleSymbols(t *testing.T) {
	for _, row := range PaperTables().BadCodes[3:] {
		if want := 5238 / float64(row.N*row.N); math.Abs(row.Chance/want-1) > 0.02 {
			t.Errorf("n=%d: %v, want about %v", row.N, row.Chance, want)
		}
	}
}
