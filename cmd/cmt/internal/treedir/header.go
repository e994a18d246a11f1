// Package treedir keeps a Coded Merkle Tree in a directory, for the cmt command:
// a header file, and a file per layer with the symbols that are not lost.
package treedir

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/atomicfile"
	"github.com/spar-node/spar/internal/base/codec"
)

const (
	formatVersion = 1
	headerName    = "header"
	headerMagic   = "CMTH"
	maxSeed       = 1 << 10
)

// A Dir is an open tree directory.
type Dir struct {
	path       string
	Params     cmt.Params
	Commitment *cmt.Commitment
}

// Write stores a tree whose codes come from seed. It replaces an earlier tree in
// that directory, but no other file.
func Write(path string, p cmt.Params, seed string, tree *cmt.Tree) error {
	if len(seed) > maxSeed {
		return fmt.Errorf("the code seed is longer than %d bytes", maxSeed)
	}
	if err := os.MkdirAll(path, 0o755); err != nil {
		return err
	}
	d := &Dir{path, p, tree.Commitment()}
	layers := d.Commitment.Layers()
	header := filepath.Join(path, headerName)
	err := checkReplaceable(header, headerMagic)
	for layer := range layers {
		err = errors.Join(err, checkReplaceable(d.layerPath(layer), layerMagic))
	}
	if err != nil {
		return err
	}
	for layer, shape := range layers {
		var held held
		for index := range shape.N {
			held.add(index, tree.Symbol(layer, index))
		}
		if err := d.writeLayer(layer, held); err != nil {
			return err
		}
	}
	return atomicfile.Write(header, encodeHeader(p, seed, d.Commitment), 0o644)
}

func checkReplaceable(path, magic string) error {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	start := make([]byte, len(magic))
	if _, err := file.ReadAt(start, 0); err != nil || string(start) != magic {
		return fmt.Errorf("%s is in the way and is not part of a tree; choose another directory", path)
	}
	return nil
}

// Open reads a directory's header.
func Open(path string) (*Dir, error) {
	name := filepath.Join(path, headerName)
	data, err := os.ReadFile(name)
	if err != nil {
		return nil, fmt.Errorf("%s is not a directory made by cmt encode: %w", path, err)
	}
	d := &Dir{path: path}
	if d.Params, d.Commitment, err = decodeHeader(data); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return d, nil
}

func encodeHeader(p cmt.Params, seed string, c *cmt.Commitment) []byte {
	b := append([]byte(headerMagic), formatVersion)
	b = codec.AppendInt(codec.AppendInt(b, p.SymbolSize), p.Batch)
	b = codec.AppendFixed(b, math.Float64bits(p.Rate), 8)
	b = codec.AppendFixed(b, math.Float64bits(p.UndecodableRatio), 8)
	b = codec.AppendBytes(b, []byte(seed))
	b = codec.AppendHashes(codec.AppendInt(b, c.Size()), c.Roots())
	// The roots do not cover the size, so damage to it would go unnoticed.
	sum := sha256.Sum256(b)
	return append(b, sum[:]...)
}

func decodeHeader(data []byte) (cmt.Params, *cmt.Commitment, error) {
	r := newFileReader("tree header", headerMagic, data)
	p := cmt.Params{SymbolSize: r.Index(), Batch: r.Index()}
	p.Rate, p.UndecodableRatio = math.Float64frombits(r.Fixed(8)), math.Float64frombits(r.Fixed(8))
	p.Codes = cmt.SeededCodes(string(r.Bytes(maxSeed)))
	size, roots := r.Int(math.MaxInt), codec.Hashes[cmt.Hash](r, len(data))
	p.Roots = len(roots)
	if body := data[:len(data)-r.Len()]; sha256.Sum256(body) != r.Hash() {
		r.Fail("its checksum does not match")
	}
	if err := r.Finish(); err != nil {
		return p, nil, err
	}
	c, err := cmt.NewCommitment(p, size, roots)
	return p, c, err
}

func newFileReader(what, magic string, data []byte) *codec.Reader {
	r := codec.NewReader(what, data)
	if !bytes.Equal(r.Take(len(magic)), []byte(magic)) {
		r.Fail("it is another kind of file")
	}
	r.Version(formatVersion)
	return r
}
