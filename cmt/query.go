package cmt

import (
	cryptorand "crypto/rand"
	"encoding/binary"
	"fmt"
	"math/rand/v2"

	"github.com/spar-node/spar/internal/base/codec"
)

// NoParity marks a layer of which a Query asks for no parity symbol.
const NoParity = -1

const (
	queryVersion = 1
	maxLayers    = 32 // layers at least halve, and hold at most 2²⁶ symbols
)

// A Query asks for one base symbol and for parity symbols of the layers above.
// The client makes every choice: a server that could pick would pick around
// what it hides.
type Query struct {
	// Index is the base symbol. Its Merkle proof reveals one data symbol of
	// every upper layer.
	Index int

	// Parity[i] is a parity symbol of layer i+1, or NoParity. Below the top
	// layer it shares a batch with that layer's revealed data symbol, so it
	// needs no Merkle proof of its own.
	Parity []int
}

// RandomQuery draws a query that reveals each symbol of an n-symbol layer with
// probability at least 1/n. A nil random means crypto/rand, which is the only
// safe choice outside tests and simulations.
func (c *Commitment) RandomQuery(random *rand.Rand) Query {
	random = orSecure(random)
	return c.queryThrough(random.IntN(c.layers[0].N), random)
}

// QueryFor draws a query whose answer reveals the given symbol. A nil random
// means crypto/rand.
func (c *Commitment) QueryFor(layer, index int, random *rand.Rand) (Query, error) {
	if err := c.checkIndex(layer, index); err != nil {
		return Query{}, err
	}
	random = orSecure(random)
	offPath := layer > 0 && index >= c.layers[layer].K
	through := index
	if offPath && layer == c.top() {
		through = random.IntN(c.layers[layer].K)
	} else if offPath {
		batch, _ := c.parent(layer, index)
		through = c.child(layer, batch, random.IntN(c.batchData))
	}
	for below := layer - 1; below >= 0; below-- {
		slots := c.batchData // only data symbols have children
		if below == 0 {
			slots = c.params.Batch
		}
		through = c.child(below, through, random.IntN(slots))
	}
	q := c.queryThrough(through, random)
	if offPath {
		q.Parity[layer-1] = index
	}
	return q, nil
}

// queryThrough picks, in each upper layer, one symbol among those whose hashes
// the answer will show. It is parity with probability 1−r, and then asked for.
func (c *Commitment) queryThrough(index int, random *rand.Rand) Query {
	q := Query{Index: index, Parity: make([]int, c.top())}
	for layer := 1; layer <= c.top(); layer++ {
		index, _ = c.parent(layer-1, index)
		var pick int
		if layer == c.top() {
			pick = random.IntN(c.layers[layer].N)
		} else {
			batch, _ := c.parent(layer, index)
			pick = c.child(layer, batch, random.IntN(c.params.Batch))
		}
		if pick < c.layers[layer].K {
			pick = NoParity
		}
		q.Parity[layer-1] = pick
	}
	return q
}

// Reveals returns the symbols of a layer that the answer to q gives away.
func (c *Commitment) Reveals(q Query, layer int) ([]int, error) {
	if err := c.checkQuery(q); err != nil {
		return nil, err
	}
	if err := c.checkIndex(layer, 0); err != nil {
		return nil, err
	}
	index := q.Index
	for below := range layer {
		index, _ = c.parent(below, index)
	}
	if layer == 0 || q.Parity[layer-1] == NoParity {
		return []int{index}, nil
	}
	return []int{index, q.Parity[layer-1]}, nil
}

func (c *Commitment) checkQuery(q Query) error {
	if err := c.checkIndex(0, q.Index); err != nil {
		return err
	}
	if len(q.Parity) != c.top() {
		return fmt.Errorf("%w query: made for %d layers, but the tree has %d", ErrInvalid, len(q.Parity)+1, len(c.layers))
	}
	index := q.Index
	for i, parity := range q.Parity {
		layer := i + 1
		index, _ = c.parent(i, index)
		if parity == NoParity {
			continue
		}
		if parity < c.layers[layer].K || parity >= c.layers[layer].N {
			return fmt.Errorf("%w query: layer %d has no parity symbol %d", ErrInvalid, layer, parity)
		}
		want, _ := c.parent(layer, index)
		if got, _ := c.parent(layer, parity); layer < c.top() && got != want {
			return fmt.Errorf("%w query: symbol %d of layer %d is in another batch", ErrInvalid, parity, layer)
		}
	}
	return nil
}

// Bytes encodes the query for [ParseQuery].
func (q Query) Bytes() []byte {
	b := codec.AppendInt([]byte{queryVersion}, q.Index)
	b = codec.AppendInt(b, len(q.Parity))
	for _, parity := range q.Parity {
		b = codec.AppendInt(b, parity-NoParity)
	}
	return b
}

// ParseQuery decodes what [Query.Bytes] wrote.
func ParseQuery(data []byte) (Query, error) {
	r := codec.NewReader("query", data)
	r.Version(queryVersion)
	q := Query{Index: r.Index()}
	q.Parity = codec.List(r, maxLayers, func() int { return r.Index() + NoParity })
	return q, r.Finish()
}

type secureSource struct{}

func (secureSource) Uint64() uint64 {
	var b [8]byte
	_, _ = cryptorand.Read(b[:]) // documented never to fail
	return binary.LittleEndian.Uint64(b[:])
}

func orSecure(random *rand.Rand) *rand.Rand {
	if random == nil {
		return rand.New(secureSource{})
	}
	return random
}
