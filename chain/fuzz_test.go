package chain_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// FuzzStore puts any bytes in place of a stored entry and a stored proof. The index
// must say that the store is damaged, or work.
func FuzzStore(f *testing.F) {
	c := chaintest.New(f, config.Light)
	e := c.Mine(c.Index.Tip())
	Must(c.Index.Proofs.Add(e, badCode(e, 1, 2, 3)))
	tables := []store.Table{store.Entries, store.Proofs}
	var keys, values [][]byte
	for _, table := range tables {
		Check(c.DB.Each(table, nil, func(key, value []byte) error {
			keys, values = append(keys, bytes.Clone(key)), append(values, bytes.Clone(value))
			return nil
		}))
	}
	f.Add(values[0], values[1])
	f.Add(values[0][1:], []byte{})
	f.Fuzz(func(t *testing.T, entry, proof []byte) {
		var batch store.Batch
		for i, value := range [][]byte{entry, proof} {
			batch.Put(tables[i], keys[i], value)
		}
		Check(c.DB.Write(&batch))
		x, err := chain.OpenIndex(c.DB, c.Index.Network(), config.Light, new(chain.Clock))
		if err != nil {
			if !strings.Contains(err.Error(), "damaged") {
				t.Error(err)
			}
			return
		}
		for _, leaf := range x.Leaves() {
			x.Proofs.Challenges(leaf)
			if commitment, err := x.Commitment(leaf); err == nil {
				_, _ = commitment.NewDecoder().Decode()
			}
		}
	})
}
