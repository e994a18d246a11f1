package treedir

import (
	"bytes"
	"crypto/sha256"
	"math"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
)

const (
	formatVersion = 1 // of headers and proofs
	headerName    = "header"
	headerMagic   = "CMTH"
	maxSeed       = 1 << 10
)

// A Header says which tree some files hold.
type Header struct {
	Params     cmt.Params
	Commitment *cmt.Commitment
	encoded    []byte
}

func newHeader(p cmt.Params, seed string, c *cmt.Commitment) Header {
	b := append([]byte(headerMagic), formatVersion)
	b = codec.AppendInt(codec.AppendInt(b, p.SymbolSize), p.Batch)
	b = codec.AppendFixed(b, math.Float64bits(p.Rate), 8)
	b = codec.AppendFixed(b, math.Float64bits(p.UndecodableRatio), 8)
	b = codec.AppendBytes(b, []byte(seed))
	b = codec.AppendHashes(codec.AppendInt(b, c.Size()), c.Roots())
	// The roots do not cover the size, so damage to it would go unnoticed.
	sum := sha256.Sum256(b)
	return Header{p, c, append(b, sum[:]...)}
}

// parseHeader reads the header that data starts with.
func parseHeader(data []byte) (Header, error) {
	r := newFileReader("tree header", headerMagic, data)
	p := cmt.Params{SymbolSize: r.Index(), Batch: r.Index()}
	p.Rate, p.UndecodableRatio = math.Float64frombits(r.Fixed(8)), math.Float64frombits(r.Fixed(8))
	p.Codes = cmt.SeededCodes(string(r.Bytes(maxSeed)))
	size, roots := r.Int(math.MaxInt), codec.Hashes[cmt.Hash](r, len(data))
	p.Roots = len(roots)
	if r.Err() == nil && sha256.Sum256(data[:len(data)-r.Len()]) != r.Hash() {
		r.Fail("its checksum does not match")
	}
	if r.Err() != nil {
		return Header{}, r.Err()
	}
	c, err := cmt.NewCommitment(p, size, roots)
	return Header{p, c, bytes.Clone(data[:len(data)-r.Len()])}, err
}

// firstHeader returns the first sound header in some bytes, and where it starts, or else −1.
func firstHeader(data []byte) (h Header, at int) {
	for range 2 * maxLayers {
		skipped := bytes.Index(data[at:], []byte(headerMagic))
		if skipped < 0 {
			break
		}
		at += skipped
		if h, err := parseHeader(data[at:]); err == nil {
			return h, at
		}
		at++
	}
	return Header{}, -1
}

// findHeader returns one of the two copies of the header at the start of a layer's file. It
// takes none from further on, where the data may be the files of another tree.
func findHeader(file []byte) (Header, bool) {
	h, at := firstHeader(file)
	return h, at >= 0 && at < 2*len(h.encoded)
}

// findStreamHeader also takes a copy that is just where a lower layer of its own tree has it.
func findStreamHeader(stream []byte) (Header, bool) {
	h, at := firstHeader(stream)
	if at < 0 {
		return h, false
	}
	for layer := range h.Commitment.Layers() {
		if first := h.inStream(layer) + len(layerMagic) + 1; at == first || at == first+len(h.encoded) {
			return h, true
		}
	}
	return h, at < 2*len(h.encoded)
}

func newFileReader(what, magic string, data []byte) *codec.Reader {
	r := codec.NewReader(what, data)
	if !bytes.Equal(r.Take(len(magic)), []byte(magic)) {
		r.Fail("it is another kind of file")
	}
	r.Version(formatVersion)
	return r
}
