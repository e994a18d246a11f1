package pool_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/storage/pool"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

var empty = Must(cmt.Build(cmt.DefaultParams(), nil))

func addSample(p *pool.Pool, e *chain.Entry, index int) bool {
	q := cmt.Query{Index: index}
	return Must(p.AddSample(e, empty.Commitment(), q, Must(empty.Sample(q))))
}

func TestSymbolsOutlastARestartAndComeOnce(t *testing.T) {
	c := chaintest.New(t, config.Light)
	e, dropped := c.Mine(c.Index.Tip()), c.Mine(c.Index.Tip())
	p := Must(pool.Open(c.DB, c.Index, 1<<20))
	Check(p.AddSymbols(e, 0, []int{3, 200}, [][]byte{{1}, {2}}))
	if !addSample(p, e, 7) || addSample(p, e, 7) || addSample(p, e, 200) || !addSample(p, dropped, 7) {
		t.Error("news and repeats are mixed up")
	}
	Check(c.Index.Pruner.Forget(map[*chain.Entry]int{e: 1}))
	c.Close()

	c = chaintest.Open(t, c.Dir, config.Light, config.Regtest())
	p, e = Must(pool.Open(c.DB, c.Index, 1<<20)), c.Index.Lookup(e.Hash)
	first, cursor, err := p.Read(e, 0, 1)
	Check(err)
	rest, cursor, err := p.Read(e, cursor, 10)
	Check(err)
	if layer, indices := first[0].Places(); layer != 0 || !slices.Equal(indices, []int{3, 200}) || first[0].Symbols[1][0] != 2 {
		t.Errorf("the symbols became %+v", first)
	}
	if len(rest) != 1 || rest[0].Query.Index != 7 || !bytes.Equal(rest[0].Sample, empty.Symbol(0, 7)) || cursor != p.End(e) {
		t.Errorf("the sample became %+v", rest)
	}
	if addSample(p, e, 3) || len(p.Blocks()) != 1 {
		t.Error("it forgot what it has, or kept what it should not")
	}
}

func TestTheLeastWorkMakesRoom(t *testing.T) {
	const limit = 20_000
	c := chaintest.New(t, config.Light)
	p := Must(pool.Open(c.DB, c.Index, limit))
	// The block that matters is the oldest, and is itself no heavier than the junk.
	wanted := c.Extend(c.Index.Tip(), 2).Parent
	for index := range 20 {
		addSample(p, wanted, index)
	}
	end := p.End(wanted)
	for range 30 {
		junk := c.Mine(c.Index.Tip())
		for index := range 10 {
			addSample(p, junk, index)
		}
	}
	stored := 0
	Check(c.DB.Each(store.Pool, nil, func(key, value []byte) error {
		stored += len(key) + len(value)
		return nil
	}))
	if p.End(wanted) != end || stored != p.Bytes() || stored > limit {
		t.Errorf("junk displaced the block, or %d bytes are stored and %d charged", stored, p.Bytes())
	}
	// The control: more work does displace it.
	heavier := c.Extend(c.Index.Tip(), 3)
	for index := range 55 {
		addSample(p, heavier, index)
	}
	if p.End(wanted) != 0 {
		t.Error("it is never displaced")
	}
}

func FuzzStoredPiece(f *testing.F) {
	c := chaintest.New(f, config.Light)
	e := c.Mine(c.Index.Tip())
	addSample(Must(pool.Open(c.DB, c.Index, 1<<20)), e, 7)
	key := slices.Concat(e.Hash[:], []byte{0, 0, 0, 0, 0, 0, 0, 1})
	f.Add(Must(c.DB.Get(store.Pool, key)))
	f.Add([]byte{1, 1, 0, 2, 0, 0})
	f.Fuzz(func(t *testing.T, value []byte) {
		var batch store.Batch
		batch.Put(store.Pool, key, value)
		Check(c.DB.Write(&batch))
		if p, err := pool.Open(c.DB, c.Index, 1<<20); err == nil {
			if pieces, _, err := p.Read(e, 0, 1); err != nil || len(pieces) != 1 {
				t.Errorf("what opened cannot be read: %v", err)
			}
		}
	})
}
