package cmt_test

import (
	"errors"
	"runtime"
	"slices"
	"testing"

	"github.com/spar-node/spar/cmt"
)

// BenchmarkLightNodeOnOneGibibyte needs 10 GiB, for the producer's side. Each round
// starts as a light node does, without any code, and verifies a sample and a proof.
func BenchmarkLightNodeOnOneGibibyte(b *testing.B) {
	const size = 1 << 30
	tree := must(cmt.BuildMiscoded(cmt.DefaultParams(), randomData(size), 0, size/256))
	q, roots := tree.Commitment().RandomQuery(nil), tree.Commitment().Roots()
	sample, decoder := must(tree.Sample(q)), tree.Commitment().NewDecoder()
	for layer, shape := range tree.Commitment().Layers() {
		if err := decoder.AddLayer(layer, tree.Layer(layer), slices.Repeat([]bool{true}, shape.N)); err != nil {
			b.Fatal(err)
		}
	}
	_, err := decoder.Decode()
	miscoded, _ := errors.AsType[*cmt.IncorrectCodingError](err)
	proof := miscoded.Proof.Bytes()
	runtime.GC()
	b.ReportAllocs()
	for b.Loop() {
		params := cmt.DefaultParams()
		params.Codes = cmt.SeededCodes("cmt")
		c := must(cmt.NewCommitment(params, size, roots))
		if err := errors.Join(c.VerifySample(q, sample), c.VerifyIncorrectCoding(must(cmt.ParseIncorrectCodingProof(proof)))); err != nil {
			b.Fatal(err)
		}
	}
}
