package cmt_test

import (
	"crypto/sha256"
	"testing"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/cmt/ldpc"
)

func wrongSizeCodes(int, int) (*ldpc.Code, error) { return ringCodes(8, 4) }

// assemble opens the given symbols of a tree as if they were an equation.
func assemble(tree *cmt.Tree, layer, equation, omitted int, indices []int) *cmt.IncorrectCodingProof {
	p := &cmt.IncorrectCodingProof{Layer: layer, Equation: equation, Omitted: omitted}
	for _, index := range indices {
		p.Symbols = append(p.Symbols, tree.Symbol(layer, index))
		p.Paths = append(p.Paths, must(tree.MerkleProof(layer, index)))
	}
	hash := sha256.Sum256(p.Symbols[omitted])
	p.Symbols[omitted] = hash[:]
	return p
}

func TestNoProofFromAnHonestTreeVerifies(t *testing.T) {
	params, random := cmt.DefaultParams(), seeded(11)
	// The second tree is mostly padding, so many of its symbols are equal.
	for _, data := range [][]byte{randomData(1 << 17), append(make([]byte, 70_000), 1)} {
		tree := must(cmt.Build(params, data))
		c := tree.Commitment()
		layers := c.Layers()
		for range 10_000 {
			layer := random.IntN(len(layers))
			shape := layers[layer]
			e := random.IntN(shape.N - shape.K)
			indices := must(params.Codes(shape.N, shape.K)).Equation(e)
			i, j := random.IntN(len(indices)), random.IntN(len(indices))
			switch random.IntN(6) {
			case 0:
				indices[i] = random.IntN(shape.N)
			case 1:
				indices[i] = indices[j]
			case 2:
				indices[i], indices[j] = indices[j], indices[i]
			case 3:
				indices = indices[:i+1]
			case 4:
				indices = append(indices, random.IntN(shape.N))
			}
			p := assemble(tree, layer, e, random.IntN(len(indices)), indices)
			switch random.IntN(8) {
			case 0:
				p.Layer = random.IntN(len(layers)+2) - 1
			case 1:
				p.Equation = random.IntN(shape.N+2) - 1
			case 2:
				p.Omitted = random.IntN(10) - 1
			case 3:
				p.Symbols[p.Omitted] = c.Roots()[random.IntN(256)][:]
			}
			if c.VerifyIncorrectCoding(p) == nil {
				t.Fatalf("a proof against equation %d of layer %d verifies", p.Equation, p.Layer)
			}
		}
	}

	// The control: the same assembly convicts a miscoded tree.
	miscoded, code := must(cmt.BuildMiscoded(params, nil, 0, 9)), must(params.Codes(256, 64))
	e := code.EquationsOf(9)[0]
	if err := miscoded.Commitment().VerifyIncorrectCoding(assemble(miscoded, 0, e, 1, code.Equation(e))); err != nil {
		t.Errorf("the control fails: %v", err)
	}
}
