package fraud_test

import (
	"testing"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/fraud"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestProofsWithLargerSymbols(t *testing.T) {
	t.Parallel()
	network := config.Regtest()
	network.SymbolSize = cmt.TunedParams().SymbolSize
	s := newSpecimenIn(newCourtOn(t, network))
	if outcomes := s.mutate(t, Scale(500, 20_000)); len(outcomes) < 10 || outcomes["valid"] < 50 {
		t.Error("the mutations miss many kinds of proof, or valid blocks")
	}

	// The padding starts within a symbol, and ends with the 64th.
	size := len(s.draft(s.records(s.txs...)).Payload)
	for _, at := range []int{size, 64*network.SymbolSize - 1} {
		d := s.draft(s.records(s.txs...))
		p, long := s.Index.Params(d.Header.Generations), make([]byte, at+1)
		copy(long, d.Payload)
		long[at] = 1
		_, v, err := s.try(d, resize(p, Must(cmt.Build(p, long)), size))
		if v == nil || v.Check != (fraud.Check{Kind: fraud.Padding, Position: at / network.SymbolSize}) {
			t.Errorf("a byte at %d gives %v, %v", at, v, err)
		}
	}
}
