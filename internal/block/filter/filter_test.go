package filter

import (
	"math/rand/v2"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/payload"
)

func record(spent []byte, paid ...[]byte) *payload.Record {
	tx := &wire.MsgTx{TxIn: []*wire.TxIn{{}}}
	for _, script := range paid {
		tx.AddTxOut(wire.NewTxOut(1, script))
	}
	return &payload.Record{Tx: btcutil.NewTx(tx), Spends: []payload.Spend{{Output: wire.TxOut{PkScript: spent}}}}
}

func TestAFilterHasEveryScriptPaidOrSpent(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	script := func() []byte {
		b := make([]byte, 22)
		_, _ = random.Read(b[2:])
		return b
	}
	var strays int
	for count := range 40 {
		block := chainhash.HashH([]byte{byte(count)})
		var records []*payload.Record
		var scripts, others []Item
		for range count {
			spent, paid := script(), script()
			records = append(records, record(spent, paid, paid, nil, []byte{txscript.OP_RETURN, 1}))
			scripts, others = append(scripts, ItemOf(spent), ItemOf(paid)), append(others, ItemOf(script()))
		}
		f := Build(block, records)
		if int(f[0]) != len(scripts) {
			t.Fatalf("%d scripts make %d items", len(scripts), f[0])
		}
		for _, item := range scripts {
			if !f.Matches(block, NewQuery(append(others, item))) {
				t.Fatalf("a filter of %d scripts lacks one", len(scripts))
			}
		}
		if f.Matches(block, NewQuery(others)) {
			strays++
		}
	}
	if strays > 0 {
		t.Errorf("%d filters match scripts that they lack", strays)
	}
}

func TestTheLargestFilterFits(t *testing.T) {
	const mostScripts = 1_000_000 / (8 + 1 + 1) // outputs of one byte each, were there so many
	scripts := make([][]byte, mostScripts)
	for i := range scripts {
		scripts[i] = []byte{1, byte(i), byte(i >> 8), byte(i >> 16)}
	}
	if size := len(Build(chainhash.Hash{}, []*payload.Record{record(nil, scripts...)})); size > MaxSize || size < mostScripts {
		t.Errorf("it has %d bytes", size)
	}
}

func FuzzMatches(f *testing.F) {
	f.Add([]byte(Build(chainhash.Hash{}, []*payload.Record{record([]byte{1}, []byte{2})})))
	f.Add([]byte{0xfe, 0xff, 0xff, 0xff, 0xff, 0xff})
	f.Fuzz(func(t *testing.T, data []byte) {
		one, both := NewQuery([]Item{ItemOf([]byte{1})}), NewQuery([]Item{ItemOf([]byte{1}), {}})
		if Filter(data).Matches(chainhash.Hash{}, one) && !Filter(data).Matches(chainhash.Hash{}, both) {
			t.Error("asking for more has lost a match")
		}
	})
}
