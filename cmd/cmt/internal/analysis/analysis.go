// Package analysis evaluates the Coded Merkle Tree paper's formulas for cost and
// security.
package analysis

import (
	"math"

	"github.com/spar-node/spar/cmt"
)

const (
	hashSize     = len(cmt.Hash{})
	equationSize = 8

	// peelingThreshold is the share of a layer, lost at random, that peeling
	// survives in the (6, 8) ensemble.
	peelingThreshold = 0.45
)

// Costs describes a tree of one size, as light nodes see it.
type Costs struct {
	Size        int     `json:"size"`
	Layers      int     `json:"layers"`
	BaseSymbols int     `json:"base_symbols"`
	SymbolSize  int     `json:"symbol_size"`
	TreeBytes   int     `json:"tree_bytes"`
	Samples     int     `json:"samples"`
	Confidence  float64 `json:"confidence"`
	HeaderBytes int     `json:"header_bytes"`
	SampleBytes int     `json:"sample_bytes"` // the mean over all of a node's samples
	ProofBytes  int     `json:"proof_bytes"`  // an incorrect-coding proof for the base

	// LightNodes is how many light nodes together fetch enough symbols to decode,
	// on average. LightNodesWorstCase is how many fetch all but α* of them.
	LightNodes          int `json:"light_nodes"`
	LightNodesWorstCase int `json:"light_nodes_worst_case"`

	Theorem1 Bound `json:"theorem1"`
}

// A Bound is Theorem 1's limit on the chance that soundness or agreement fails.
type Bound struct {
	LightNodes int     `json:"light_nodes"`
	Failure    float64 `json:"failure_probability"`
}

// Evaluate works out the costs for size bytes. The bound is for the given number
// of light nodes or, if that is zero, for the fewest beyond which more do not help.
func Evaluate(p cmt.Params, size int, confidence float64, lightNodes int) (Costs, error) {
	layers, err := p.Layers(size)
	if err != nil {
		return Costs{}, err
	}
	samples, upper := p.Samples(confidence), len(layers)-1
	n, alpha := float64(layers[0].N), p.UndecodableRatio
	path := upper * hashSize * (p.Batch - 1)
	parity := float64(upper*hashSize*p.Batch) * (1 - p.Rate)
	// Drawing with replacement leaves a share x unseen after n·ln(1/x) samples.
	nodesLeaving := func(x float64) int { return int(math.Ceil(n * math.Log(1/x) / float64(samples))) }

	// Both of the theorem's terms as powers of two. The base is the largest layer.
	perNode := float64(samples) * math.Log2(1-alpha)
	hidingSets := entropy(alpha) * n
	if lightNodes == 0 {
		lightNodes = int(math.Ceil(hidingSets/-perNode)) + 1
	}
	failure := math.Exp2(min(0, max(perNode, hidingSets+float64(lightNodes)*perNode)))

	tree := 0
	for _, shape := range layers {
		tree += shape.N * shape.SymbolSize
	}
	return Costs{
		Size: size, Layers: len(layers), BaseSymbols: layers[0].N, SymbolSize: p.SymbolSize, TreeBytes: tree,
		Samples: samples, Confidence: p.Confidence(samples),
		HeaderBytes: p.Roots * hashSize,
		SampleBytes: int(math.Round(float64(samples) * (float64(p.SymbolSize+path) + parity))),
		ProofBytes:  (equationSize-1)*p.SymbolSize + equationSize*path,
		LightNodes:  nodesLeaving(peelingThreshold), LightNodesWorstCase: nodesLeaving(alpha),
		Theorem1: Bound{lightNodes, failure},
	}, nil
}

// entropy is the binary entropy function, in bits.
func entropy(p float64) float64 { return -p*math.Log2(p) - (1-p)*math.Log2(1-p) }
