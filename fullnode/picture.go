package fullnode

import (
	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/symbolmap"
)

// keptPictures is how many finished recoveries can still be drawn.
const keptPictures = 64

// Picture shows how the node came by a block's symbols. It is nil if it has none.
func (n *Node) Picture(e *chain.Entry) []symbolmap.Layer {
	ps := n.partials
	ps.mu.Lock()
	p, open := ps.trees.Peek(e)
	past, _ := ps.pictures.Peek(e)
	ps.mu.Unlock()
	switch layers := e.Layers(); {
	case open:
		return p.Draw()
	case past != nil || !n.Index.State(e).Available:
		return past
	default:
		return symbolmap.Draw(layers, func(layer, index int) byte {
			if layer == 0 && index*layers[0].SymbolSize < e.PayloadSize {
				return symbolmap.Received
			}
			return symbolmap.Encoded
		})
	}
}
