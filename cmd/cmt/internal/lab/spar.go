package lab

import (
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/spar-node/spar/cmt"
)

type treeBlock struct{ *cmt.Tree }

func treeOf(p cmt.Params) func(data []byte, miscode bool) (block, error) {
	return func(data []byte, miscode bool) (block, error) {
		layers, err := p.Layers(len(data))
		if err != nil {
			return nil, err
		}
		var b treeBlock
		if miscode {
			b.Tree, err = cmt.BuildMiscoded(p, data, 0, layers[0].K)
		} else {
			b.Tree, err = cmt.Build(p, data)
		}
		return b, err
	}
}

func (b treeBlock) symbolBytes() int { return len(b.Symbol(0, 0)) }

func (b treeBlock) headerBytes() int { return len(b.Commitment().Roots()) * sha256.Size }

func (b treeBlock) hidden(random *rand.Rand) (strong, weak float64) {
	p, layers := cmt.DefaultParams(), b.Commitment().Layers()
	shape := layers[max(0, len(layers)-7)] // larger layers have the same threshold
	code, _ := p.Codes(shape.N, shape.K)   // Build has drawn it
	return p.UndecodableRatio, lossThresholds(code, 11, random)[5]
}

func (b treeBlock) sample(random *rand.Rand) (int, error) {
	q := b.Commitment().RandomQuery(random)
	sample, err := b.Sample(q)
	if err != nil {
		return 0, err
	}
	return len(sample), b.Commitment().VerifySample(q, sample)
}

func (b treeBlock) erase(random *rand.Rand) func() ([]byte, error) {
	present := erase(b.Tree, random)
	return func() ([]byte, error) {
		tree, err := repair(b.Tree, present)
		if errors.Is(err, cmt.ErrMissing) {
			return nil, errStuck
		} else if err != nil {
			return nil, err
		}
		return tree.Data(), nil
	}
}

func (b treeBlock) prove() (int, error) {
	var present [][]bool
	for _, shape := range b.Commitment().Layers() {
		present = append(present, slices.Repeat([]bool{true}, shape.N))
	}
	_, err := repair(b.Tree, present)
	miscoded, ok := errors.AsType[*cmt.IncorrectCodingError](err)
	if !ok {
		return 0, errors.Join(errFalse, err)
	}
	return len(miscoded.Proof.Bytes()), b.Commitment().VerifyIncorrectCoding(miscoded.Proof)
}
