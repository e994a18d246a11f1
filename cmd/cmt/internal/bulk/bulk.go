// Package bulk reads and writes large files for the cmt command, and shows how far a long
// run has come.
package bulk

import (
	"cmp"
	"context"
	"io"
	"os"
	"slices"

	"github.com/spar-node/spar/internal/base/parallel"
	"github.com/spar-node/spar/internal/coding/memory"
)

// piece is how much is read or written at a time.
const piece = 4 << 20

// ReadFile returns the content of a file or a pipe, with a capacity of at least room. With an
// error it returns what it could read, and zeros for what it could not in between.
func ReadFile(path string, room int, meter *Meter) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() <= piece {
		return Read(file, room, meter)
	}
	size := int(info.Size())
	data, errs := memory.Dirty(max(size, room))[:size], make([]error, (size+piece-1)/piece)
	parallel.Chunks(size, piece, func(lo, hi int) {
		var n int
		n, errs[lo/piece] = file.ReadAt(data[lo:hi], int64(lo))
		clear(data[lo+n : hi])
		meter.add(hi - lo)
	})
	return data, cmp.Or(errs...)
}

// Read is ReadFile for any reader.
func Read(r io.Reader, room int, meter *Meter) ([]byte, error) {
	data := memory.Dirty(room + 1)[:0] // one more, to see the end without growing
	for {
		if len(data) == cap(data) {
			data = append(memory.Dirty(max(2*len(data), 1<<16))[:0], data...)
		}
		n, err := r.Read(data[len(data):cap(data)])
		data = data[:len(data)+n]
		if meter.add(n); err == io.EOF {
			return data, nil
		} else if err != nil {
			return data, err
		}
	}
}

// Writer counts what is written to w, and fails once the context is done.
func (m *Meter) Writer(ctx context.Context, w io.Writer) io.Writer { return writer{ctx, w, m} }

type writer struct {
	ctx   context.Context
	to    io.Writer
	meter *Meter
}

func (w writer) Write(data []byte) (written int, err error) {
	for part := range slices.Chunk(data, piece) {
		if w.ctx.Err() != nil {
			return written, context.Cause(w.ctx)
		}
		n, err := w.to.Write(part)
		if written += n; err != nil {
			return written, err
		}
		w.meter.add(n)
	}
	return written, nil
}
