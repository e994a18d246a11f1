package fees

import (
	"context"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/payload"
)

func TestEstimates(t *testing.T) {
	const maxPayload = 100_000
	// paying makes a transaction of 1,000 virtual bytes.
	paying := func(fee int64) *payload.Record {
		tx := &wire.MsgTx{TxIn: []*wire.TxIn{{}}, TxOut: []*wire.TxOut{{PkScript: make([]byte, 938)}}}
		return &payload.Record{Tx: btcutil.NewTx(tx), Spends: []payload.Spend{{Output: wire.TxOut{Value: fee}}}}
	}
	backlog := slices.Concat(slices.Repeat([]Bid{{2000, 0.1}}, 20), slices.Repeat([]Bid{{9000, 0.1}}, 15))
	for name, c := range map[string]struct {
		txs          []int // in each block; 95 fill it, and then pay 1,000 times its height
		waiting      []Bid
		target       int
		conservative bool
		want         int64 // 0 for no estimate
	}{
		"no transactions":            {[]int{0, 0}, nil, 1, false, 0},
		"blocks with room":           {[]int{0, 50, 80}, nil, 1, true, Least},
		"full blocks, next":          {slices.Repeat([]int{95}, 12), nil, 1, false, 11_000},
		"full blocks, conservative":  {slices.Repeat([]int{95}, 12), nil, 1, true, 12_000},
		"full blocks, within six":    {slices.Repeat([]int{95}, 12), nil, 6, false, 4000},
		"full blocks, within a week": {slices.Repeat([]int{95}, 12), nil, 1008, false, 1000},
		"the rush is over":           {append(slices.Repeat([]int{95}, 12), slices.Repeat([]int{3}, 11)...), nil, 2, true, Least},
		"a backlog, next":            {nil, backlog, 1, false, 9001},
		"a backlog, within three":    {nil, backlog, 3, false, 2001},
		"a backlog, within four":     {nil, backlog, 4, false, Least},
	} {
		tip := new(chain.Entry)
		for _, txs := range c.txs {
			tip = &chain.Entry{Hash: chainhash.Hash{byte(tip.Height)}, Parent: tip, Height: tip.Height + 1, TxCount: txs + 1, PayloadSize: 1000 * txs}
		}
		x := New(maxPayload, func(_ context.Context, e *chain.Entry) ([]*payload.Record, error) {
			if e.TxCount < 90 {
				t.Errorf("%s: a block with room was read", name)
			}
			// The miner's own transactions pay nothing.
			return append(slices.Repeat([]*payload.Record{paying(1000 * int64(e.Height))}, e.TxCount-4), paying(0), paying(0), paying(0)), nil
		})
		if rate, known, err := x.Estimate(t.Context(), tip, c.waiting, c.target, c.conservative); err != nil || known != (c.want > 0) || known && rate != c.want {
			t.Errorf("%s: %d, %v, %v; want %d", name, rate, known, err, c.want)
		}
	}
}
