package whole

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/flow"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

const (
	limit       = 10 * time.Second
	payloadSize = 100_000
)

// A block is a header whose roots commit to any tree.
type block struct {
	*chaintest.Chain
	entry *chain.Entry
	tree  *cmt.Tree
	sent  atomic.Int64
}

func noise(size int) []byte {
	data := make([]byte, size)
	Must(rand.NewChaCha8([32]byte{}).Read(data))
	return data
}

func newBlock(t *testing.T, build func(cmt.Params) (*cmt.Tree, error)) *block {
	b := &block{Chain: chaintest.New(t, config.Light)}
	d := b.Draft(b.Index.Tip())
	b.tree = Must(build(b.Index.Params(d.Header.Generations)))
	b.entry = b.Commit(d, b.tree, payloadSize)
	return b
}

// source returns a server that is named for what it does.
func (b *block) source(kind string, number int) Source {
	return Source{peer.ID(fmt.Sprint(kind, number)), fair.Discovered, func(ctx context.Context, request []byte) ([]byte, error) {
		r := codec.NewReader("request", request)
		_, layer := r.Hash(), r.Index()
		var symbols [][]byte
		for _, index := range r.Set(rebuild.MaxSymbols) {
			symbols = append(symbols, bytes.Clone(b.tree.Symbol(layer, index)))
		}
		switch kind {
		case "stall":
			<-ctx.Done()
			return nil, ctx.Err()
		case "refuse":
			return nil, errors.New("no")
		case "junk":
			for _, symbol := range symbols {
				symbol[0]++
			}
		case "miser":
			time.Sleep(time.Second)
			for _, symbol := range symbols[1:] {
				symbol[0]++
			}
		case "gap":
			symbols[len(symbols)-1] = nil
		}
		reply := codec.AppendStrings(nil, symbols)
		flow.Of(ctx).Received(len(reply))
		b.sent.Add(int64(len(reply)))
		return reply, nil
	}}
}

func (b *block) fetch(t *testing.T, kinds ...string) (result Result, took time.Duration, err error) {
	var sources []Source
	for i, kind := range kinds {
		sources = append(sources, b.source(kind, i))
	}
	Must(b.Index.Commitment(b.entry)) // so that the bubble does not touch the store
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		result, err = Fetch{Engine: transfer.New(), Index: b.Index, Entry: b.entry, Patience: limit, Sources: func() []Source { return sources }}.Run(t.Context())
		took = time.Since(start)
	})
	return result, took, err
}

func honest(p cmt.Params) (*cmt.Tree, error) { return cmt.Build(p, noise(payloadSize)) }

func TestOneHonestSourceIsEnoughWhereverItStands(t *testing.T) {
	b, random := newBlock(t, honest), rand.New(rand.NewPCG(1, 0))
	for range 30 {
		var kinds []string
		for range random.IntN(16) {
			kinds = append(kinds, []string{"stall", "stall", "refuse", "junk", "gap"}[random.IntN(5)])
		}
		if _, _, err := b.fetch(t, kinds...); !errors.Is(err, ErrWithheld) {
			t.Errorf("%v: %v", kinds, err)
		}
		kinds = slices.Insert(kinds, random.IntN(len(kinds)+1), "good")
		if result, took, err := b.fetch(t, kinds...); err != nil || !bytes.Equal(result.Data, b.tree.Data()) || took > limit/2 {
			t.Errorf("%v: %v after %v", kinds, err, took)
		}
	}
}

func TestATrueSymbolAmongJunkKeepsNoFetchGoing(t *testing.T) {
	if _, took, err := newBlock(t, honest).fetch(t, "miser"); !errors.Is(err, ErrWithheld) || took > 3*limit {
		t.Errorf("%v after %v", err, took)
	}
}

func TestAPromptSourceIsTheOnlyOneAsked(t *testing.T) {
	b := newBlock(t, honest)
	if _, _, err := b.fetch(t, "good", "good", "junk"); err != nil || b.sent.Load() > payloadSize*102/100 {
		t.Errorf("%d bytes for a payload of %d: %v", b.sent.Load(), payloadSize, err)
	}
}

func TestAMiscodedBlockEndsInAProof(t *testing.T) {
	for layer, shape := range config.Regtest().Layers(payloadSize) {
		b := newBlock(t, func(p cmt.Params) (*cmt.Tree, error) { return cmt.BuildMiscoded(p, noise(payloadSize), layer, shape.K) })
		result, _, err := b.fetch(t, "junk", "stall", "good")
		if err != nil || result.Miscoded == nil {
			t.Fatalf("layer %d: %v", layer, err)
		}
		Check(b.Index.Proofs.VerifyCoding(b.entry, result.Miscoded))
	}
}

func TestPaddingThatIsNotZeroIsFetchedToo(t *testing.T) {
	b := newBlock(t, func(p cmt.Params) (*cmt.Tree, error) { return cmt.Build(p, append(noise(payloadSize+5000), 1)) })
	if result, _, err := b.fetch(t, "good"); err != nil || !bytes.Equal(result.Data, b.tree.Data()) {
		t.Errorf("%d bytes: %v", len(result.Data), err)
	}
}
