package light

import (
	"math"
	"testing"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/peering/samplemsg"
)

func jobAfter(parent *chain.Entry, payload, samples int) *job {
	e := &chain.Entry{Parent: parent, Height: parent.Height + 1, PayloadSize: payload, SymbolSize: cmt.DefaultParams().SymbolSize}
	return &job{entry: e, samples: make([]*sample, samples)}
}

func TestABatchIsFilledToItsTightestBound(t *testing.T) {
	const small, large = 1000, 1 << 20
	genesis := &chain.Entry{}
	size, tree := samplemsg.Size(jobAfter(genesis, small, 0).entry.Layers()), jobAfter(genesis, large, 0).entry.TreeSize()
	for name, c := range map[string]struct{ payload, samples, room, jobs int }{
		"the samples of a request":     {small, samplemsg.MaxBatch / 4, math.MaxInt, 4},
		"one sample more":              {small, samplemsg.MaxBatch/4 + 1, math.MaxInt, 3},
		"the room":                     {small, 2, 10 * size, 5},
		"one byte less":                {small, 2, 10*size - 1, 4},
		"the server's trees":           {large, 1, math.MaxInt, batchTrees / tree},
		"a first job of whatever size": {16 * large, 2 * samplemsg.MaxBatch, 0, 1},
	} {
		var b batch
		j := jobAfter(genesis, c.payload, c.samples)
		for len(b.jobs) <= samplemsg.MaxBatch && b.add(j, c.room) {
			j = jobAfter(j.entry, c.payload, c.samples)
		}
		if len(b.jobs) != c.jobs || b.samples != c.jobs*c.samples || b.bytes != b.samples*samplemsg.Size(j.entry.Layers()) || b.trees != c.jobs*j.entry.TreeSize() {
			t.Errorf("%s: %d jobs, not %d, with %d samples, %d bytes and trees of %d", name, len(b.jobs), c.jobs, b.samples, b.bytes, b.trees)
		}
	}
}

func TestABatchFollowsOneChain(t *testing.T) {
	after := func(j *job) *job { return jobAfter(j.entry, 1000, 1) }
	first := after(&job{entry: &chain.Entry{}})
	second := after(first)
	for name, c := range map[string]struct {
		next *job
		fits bool
	}{
		"a child":         {after(second), true},
		"a grandchild":    {after(after(second)), true},
		"a sibling":       {after(first), false},
		"a longer branch": {after(after(first)), false},
		"an ancestor":     {first, false},
	} {
		var b batch
		if !b.add(first, math.MaxInt) || !b.add(second, math.MaxInt) || b.add(c.next, math.MaxInt) != c.fits {
			t.Errorf("%s: the batch has %d jobs", name, len(b.jobs))
		}
	}
}
