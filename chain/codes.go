package chain

import (
	"encoding/binary"
	"fmt"
	"math/bits"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/cmt/ldpc"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
)

// cachedCodes holds several generations of every layer size.
const cachedCodes = 32

// Generations says which code each layer size uses. It is indexed by class:
// class c is the layer of 256·2^c symbols.
type Generations []uint32

// classOf returns the class of a layer with n symbols.
func classOf(n int) int { return bits.Len(uint(n/Roots)) - 1 }

// classSize returns the number of symbols in a layer of that class.
func classSize(class int) int { return Roots << class }

func (g Generations) append(b []byte) []byte {
	b = codec.AppendInt(b, len(g))
	for _, generation := range g {
		b = codec.AppendInt(b, generation)
	}
	return b
}

func readGenerations(r *codec.Reader) Generations {
	return codec.List(r, maxClasses, func() uint32 { return uint32(r.Index()) })
}

// A codeID names one code of a network.
type codeID struct {
	class      int
	generation uint32
}

// Codes draws and caches a network's codes. It is safe for concurrent use.
type Codes struct {
	network *config.Network
	cache   *lru.Cache[codeID, *ldpc.Code]
}

// NewCodes returns the codes of a network.
func NewCodes(network *config.Network) *Codes {
	cache, _ := lru.New[codeID, *ldpc.Code](cachedCodes) // fails only for a size below 1
	return &Codes{network, cache}
}

// Params returns the tree parameters of a block with the given generations.
func (c *Codes) Params(generations Generations) cmt.Params {
	p := cmt.DefaultParams()
	p.SymbolSize, p.UndecodableRatio = c.network.SymbolSize, c.network.UndecodableRatio
	p.Codes = func(n, k int) (*ldpc.Code, error) {
		id := codeID{class: classOf(n)}
		if id.class >= len(generations) {
			return nil, RuleError{fmt.Errorf("a layer of %d symbols is above the payload cap", n)}
		}
		id.generation = generations[id.class]
		if code, ok := c.cache.Get(id); ok {
			return code, nil
		}
		code, err := ldpc.Draw(binary.LittleEndian.AppendUint32([]byte(c.network.ID()), id.generation), n, k)
		if err == nil {
			c.cache.Add(id, code)
		}
		return code, err
	}
	return p
}

// Layers returns the layers of the block's tree.
func (e *Entry) Layers() []cmt.Layer {
	return (&config.Network{SymbolSize: e.SymbolSize}).Layers(e.PayloadSize)
}

// TreeSize returns the memory that the block's tree takes.
func (e *Entry) TreeSize() int {
	size := 0
	for _, layer := range e.Layers() {
		size += layer.N * layer.SymbolSize
	}
	return size
}
