package lab

import (
	"bytes"
	"errors"
	"image/png"
	"math/rand/v2"
	"testing"

	"github.com/spar-node/spar/cmt"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestEverySchemeWorksAndCatchesMiscoding(t *testing.T) {
	for _, size := range []int{5000, 300_000} {
		for _, s := range schemes(512, cmt.TunedParams())[1:] {
			data, random := randomBlock(size), rand.New(rand.NewPCG(2, 2))
			honest := Must(s.commit(data, false))
			Must(honest.sample(random))
			if _, err := honest.prove(); !errors.Is(err, errFalse) {
				t.Errorf("%s: a proof against an honest block: %v", s.name, err)
			}
			if decoded, err := honest.erase(random)(); err != nil || !bytes.HasPrefix(decoded, data) {
				t.Errorf("%s does not decode %d bytes: %v", s.name, size, err)
			}
			if _, err := Must(s.commit(data, true)).prove(); err != nil {
				t.Errorf("%s has no proof of miscoding: %v", s.name, err)
			}
			if _, err := Must(s.commit(data, true)).erase(random)(); err == nil {
				t.Errorf("%s decodes a miscoded block", s.name)
			}
		}
	}
}

func TestMerklePaths(t *testing.T) {
	for leaves := 1; leaves < 12; leaves++ {
		buf := randomBlock(leaves * 64)
		tree := newMerkleTree(hashSymbols(buf, 64))
		for i := range leaves {
			if !tree.open(i, buf[i*64:][:64]).verify(tree.root(), leaves) || tree.open(i, buf[i*64:][:63]).verify(tree.root(), leaves) {
				t.Errorf("leaf %d of %d", i, leaves)
			}
		}
	}
}

func TestCompareAtOneMebibyte(t *testing.T) {
	results := Must(compare(1<<20, cmt.TunedParams(), 1))
	square, spar := results[2], results[3]
	// The paper gives both the same header at this size, and 2D-RS 17 samples or one fewer.
	if square.Header != 257*32 || spar.Header != 256*32 || square.StrongSamples != 16 || spar.StrongSamples != 35 || spar.WeakSamples != 8 {
		t.Errorf("%+v\n%+v", square, spar)
	}
	if square.Proof != 64*(256+7*32) || spar.Proof > 13_000 {
		t.Errorf("proofs of %d and %d bytes", square.Proof, spar.Proof)
	}
	if square, spar := results[4], results[5]; square.SymbolSize < 256 || square.Proof < 64*square.SymbolSize/4 || spar.SymbolSize != 1024 || spar.Proof < 7*1024 {
		t.Errorf("%+v\n%+v", square, spar)
	}
	var image bytes.Buffer
	Check(Plot(&image, results))
	Must(png.Decode(&image))
}

func TestAuditFindsTheEnsemblesThreshold(t *testing.T) {
	a := AuditCode(Must(cmt.DefaultParams().Codes(2048, 512)), 200_000, 21, 1)
	if a.MedianLoss < 0.43 || a.MedianLoss > 0.47 || a.Stuck != 0 || a.StoppingSet > 2048*45/100 || a.StoppingSet < 2048*124/1000 {
		t.Errorf("%+v", a)
	}
}

func TestBenchTimesBothWaysToDecode(t *testing.T) {
	if got := Must(bench(cmt.TunedParams(), 100_000, 3)); got.SymbolSize != 1024 || got.Decode == 0 || got.DecodeSymbols == 0 {
		t.Errorf("%+v", got)
	}
}
