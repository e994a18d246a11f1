package pool

import (
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
)

const (
	pieceVersion = 1

	// A symbol's id is its layer, followed by this many bits of its index.
	indexBits = 20
)

// A Piece is a sample, or else some symbols of one layer.
type Piece struct {
	Query   cmt.Query
	Sample  cmt.Sample
	Symbols [][]byte

	ids []int // of the symbols that it reveals, ascending
}

func (p *Piece) name(layer int, indices []int) {
	for _, index := range indices {
		p.ids = append(p.ids, layer<<indexBits|index)
	}
}

// Places returns where a piece's Symbols belong.
func (p *Piece) Places() (layer int, indices []int) {
	for _, id := range p.ids {
		layer, indices = id>>indexBits, append(indices, id&(1<<indexBits-1))
	}
	return layer, indices
}

func (p *Piece) bytes() []byte {
	b := codec.AppendStrings(codec.AppendSet([]byte{pieceVersion}, p.ids), p.Symbols)
	if p.Sample == nil {
		return b
	}
	return append(codec.AppendBytes(b, p.Query.Bytes()), p.Sample...)
}

func parsePiece(data []byte) (Piece, error) {
	r := codec.NewReader("pooled symbols", data)
	r.Version(pieceVersion)
	p := Piece{ids: r.Set(len(data)), Symbols: r.Strings(len(data), len(data))}
	if len(p.Symbols) == 0 {
		var err error
		if p.Query, err = cmt.ParseQuery(r.Bytes(len(data))); err != nil {
			r.Fail(err.Error())
		}
		p.Sample = r.Rest()
	}
	return p, r.Finish()
}
