package stopping

import (
	"math/rand/v2"
	"testing"

	"github.com/spar-node/spar/cmt/ldpc"
)

func TestSearchFindsAStoppingSetBelowAQuarter(t *testing.T) {
	for _, n := range []int{256, 512} {
		code, err := ldpc.Draw([]byte("search"), n, n/4)
		if err != nil {
			t.Fatal(err)
		}
		set := Search(code, n/4-1, 5_000_000, rand.New(rand.NewPCG(1, 2)))
		if len(set) >= n/4 || !code.IsStoppingSet(set) {
			t.Errorf("n=%d: found %d symbols, stopping set: %v", n, len(set), code.IsStoppingSet(set))
		}
	}
}
