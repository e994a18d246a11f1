package cmt_test

import (
	"bytes"
	"testing"

	"github.com/spar-node/spar/cmt"
)

// FuzzVerifiers gives any bytes to every parser and verifier of an honest tree. What
// verifies must be what the tree itself would say.
func FuzzVerifiers(f *testing.F) {
	tree := build(40_000)
	c := tree.Commitment()
	q := c.RandomQuery(seeded(1))
	f.Add(q.Bytes(), []byte(must(tree.Sample(q))))
	f.Add(assemble(tree, 1, 5, 0, must(cmt.DefaultParams().Codes(512, 128)).Equation(5)).Bytes(), []byte(must(tree.Open([]int{1, 700}))))
	f.Add((&cmt.BadCodeProof{Layer: 2, StoppingSet: []int{1, 9, 200}}).Bytes(), []byte{})
	f.Fuzz(func(t *testing.T, a, b []byte) {
		if q, err := cmt.ParseQuery(a); err == nil && c.VerifySample(q, b) == nil {
			if !bytes.Equal(must(tree.Sample(q)), b) || !bytes.Equal(q.Bytes(), a) {
				t.Error("a false sample verifies")
			}
		}
		if p, err := cmt.ParseIncorrectCodingProof(a); err == nil && c.VerifyIncorrectCoding(p) == nil {
			t.Error("an incorrect-coding proof verifies")
		}
		if p, err := cmt.ParseBadCodeProof(a); err == nil && c.VerifyBadCode(p) == nil {
			t.Error("a bad-code proof verifies")
		}
		opened, _ := c.VerifyOpening(b)
		for index, symbol := range opened {
			if !bytes.Equal(symbol, tree.Symbol(0, index)) {
				t.Error("a false opening verifies")
			}
		}
	})
}
