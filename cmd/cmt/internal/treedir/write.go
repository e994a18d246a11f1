package treedir

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"

	"golang.org/x/sync/errgroup"

	"github.com/spar-node/spar/cmd/cmt/internal/bulk"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/atomicfile"
)

// A Coded is a tree, with what it takes to draw its codes again.
type Coded struct {
	Params cmt.Params
	Seed   string
	Tree   *cmt.Tree
}

func (c Coded) start(meter *bulk.Meter) (Header, error) {
	if len(c.Seed) > maxSeed {
		return Header{}, fmt.Errorf("the code seed is longer than %d bytes", maxSeed)
	}
	h := newHeader(c.Params, c.Seed, c.Tree.Commitment())
	meter.Begin("writing", h.size())
	return h, nil
}

// WriteStream writes the files of all layers, from the top down. So a stream that is cut
// short loses the base's parity first.
func WriteStream(ctx context.Context, w io.Writer, c Coded, meter *bulk.Meter) error {
	h, err := c.start(meter)
	for layer := len(c.Tree.Commitment().Layers()) - 1; layer >= 0 && err == nil; layer-- {
		err = h.writeLayer(meter.Writer(ctx, w), layer, held{symbols: c.Tree.Layer(layer)})
	}
	return err
}

// Write stores a tree. It replaces an earlier tree in that directory, but no other file.
func Write(ctx context.Context, path string, c Coded, meter *bulk.Meter) error {
	h, err := c.start(meter)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(path, 0o755); err != nil {
		return err
	}
	layers := len(h.Commitment.Layers())
	err = checkReplaceable(within(path, headerName), headerMagic)
	for layer := range layers {
		err = errors.Join(err, checkReplaceable(layerPath(path, layer), layerMagic))
	}
	if err != nil {
		return err
	}
	write := func(layer int, wait func() error) error {
		return atomicfile.Stream(layerPath(path, layer), 0o644, func(w io.Writer) error {
			if err := h.writeLayer(meter.Writer(ctx, w), layer, held{symbols: c.Tree.Layer(layer)}); err != nil {
				return err
			}
			return wait()
		})
	}
	// The base is replaced last. Until then an earlier tree can be had from its own.
	var upper errgroup.Group
	for layer := 1; layer < layers; layer++ {
		upper.Go(func() error { return write(layer, ctx.Err) })
	}
	err = write(0, upper.Wait)
	if _ = upper.Wait(); err != nil {
		return err
	}
	err = atomicfile.Write(within(path, headerName), h.encoded, 0o644)
	// The upper layers of a larger tree would offer the wrong header.
	for layer := layers; err == nil && startsWith(layerPath(path, layer), layerMagic); layer++ {
		err = os.Remove(layerPath(path, layer))
	}
	return err
}

func startsWith(path, magic string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }()
	start := make([]byte, len(magic))
	_, err = file.ReadAt(start, 0)
	return err == nil && string(start) == magic
}

func checkReplaceable(path, magic string) error {
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular() || info.Size() > 0 && !startsWith(path, magic):
		return fmt.Errorf("%s is in the way and is not part of a tree; choose another directory", path)
	}
	return nil
}

// Erase loses a share of every layer's positions, chosen by seed. It returns how
// many symbols each layer has left.
func (d *Dir) Erase(ctx context.Context, fraction float64, seed uint64, meter *bulk.Meter) (left []int, err error) {
	meter.Begin("erasing", 2*d.size())
	for layer, shape := range d.Commitment.Layers() {
		file, err := d.file(layer, meter)
		if errors.Is(err, fs.ErrNotExist) {
			left = append(left, 0)
			continue
		} else if err != nil {
			return left, err // the file may be readable another time
		}
		content, _ := d.parseLayer(layer, file)
		for index, rank := range rand.New(rand.NewPCG(seed, uint64(shape.N))).Perm(shape.N) {
			if !content.present[index] || rank < int(fraction*float64(shape.N)) {
				content.present[index] = false
				clear(content.symbol(index))
			}
		}
		write := func(w io.Writer) error { return d.writeLayer(meter.Writer(ctx, w), layer, content) }
		if err := atomicfile.Stream(layerPath(d.path, layer), 0o644, write); err != nil {
			return left, err
		}
		left = append(left, content.count())
	}
	return left, nil
}
