package misbehave

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/coding/stopping"
	"github.com/spar-node/spar/producer"
)

const (
	// withheldShare is far above the 45% loss that peeling survives.
	withheldShare = 0.6

	searchSteps = 5_000_000
)

// attackCoding builds the draft's tree, and decides what to hide of it.
func (a *Adversary) attackCoding(d *producer.Draft, mode Mode, o Options) (*staged, error) {
	params, layers := a.node.Index.Params(d.Header.Generations), a.node.Index.Network().Layers(len(d.Payload))
	s := &staged{valid: true, hideBody: true}
	if o.Layer != nil {
		s.layer = *o.Layer
	} else if mode == BadCode {
		s.layer = len(layers) - 1
	}
	shape := layers[s.layer]

	var err error
	switch mode {
	case BadCoding:
		index := shape.K + rand.IntN(shape.N-shape.K)
		if o.Symbol == "data" {
			index = rand.IntN(shape.K)
		}
		s.valid, s.hideBody = false, false
		s.tree, err = cmt.BuildMiscoded(params, d.Payload, s.layer, index)
		return s, err
	case Withhold, Selective:
		s.hideSymbols = mode == Selective
		s.hidden = rand.Perm(shape.N)[:int(math.Ceil(cmp.Or(o.Fraction, withheldShare)*float64(shape.N)))]
		slices.Sort(s.hidden)
	case SamplesOnly:
		s.hideSymbols = true
	case BadCode:
		if s.hidden, err = findStoppingSet(params, shape, s.layer == 0); err != nil {
			return nil, err
		}
	default:
		s.valid, s.hideBody = false, false
	}
	s.tree, err = cmt.Build(params, d.Payload)
	return s, err
}

func findStoppingSet(params cmt.Params, shape cmt.Layer, base bool) ([]int, error) {
	code, err := params.Codes(shape.N, shape.K)
	if err != nil {
		return nil, err
	}
	goal := int(math.Ceil(params.UndecodableRatio*float64(shape.N))) - 1
	if base {
		goal-- // Symbols refuses the first as well
	}
	set := stopping.Search(code, goal, searchSteps, rand.New(rand.NewPCG(rand.Uint64(), 0)))
	if len(set) > goal {
		return nil, fmt.Errorf("%w: the smallest stopping set found has %d of %d symbols, which is not below α* = %v; "+
			"for this drill, start every node with --network regtest-weak and attack the top layer",
			ErrOptions, len(set), shape.N, params.UndecodableRatio)
	}
	return set, nil
}
