package codec

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"testing"
)

// FuzzReader reads any bytes as any format. Replies and stored records that have no
// parser of their own are such formats. What was read must encode to the same bytes.
func FuzzReader(f *testing.F) {
	const limit = 100
	copiers := []func(t *testing.T, r *Reader, b []byte) []byte{
		func(_ *testing.T, r *Reader, b []byte) []byte { return AppendInt(b, r.Uint()) },
		func(_ *testing.T, r *Reader, b []byte) []byte { return AppendInt(b, r.Index()) },
		func(_ *testing.T, r *Reader, b []byte) []byte { return AppendFixed(b, r.Fixed(5), 5) },
		func(_ *testing.T, r *Reader, b []byte) []byte { return AppendHashes(b, Hashes[[32]byte](r, limit)) },
		func(_ *testing.T, r *Reader, b []byte) []byte { return AppendStrings(b, r.Strings(limit, limit)) },
		func(t *testing.T, r *Reader, b []byte) []byte {
			set := r.Set(limit)
			if r.Err() == nil && slices.ContainsFunc(set, func(index int) bool { return index < 0 || index >= math.MaxInt32 }) {
				t.Errorf("the set %v is out of range", set)
			}
			return AppendSet(b, set)
		},
	}
	f.Add([]byte{0, 3}, AppendHashes(AppendInt(nil, 300), [][32]byte{{1}}))
	f.Add([]byte{4, 1, 2}, append(AppendStrings(nil, [][]byte{{1}, nil}), "\x07fixed"...))
	f.Add([]byte{5}, AppendSet(nil, []int{3, math.MaxInt32 - 1}))
	f.Add([]byte{5}, append(AppendInt([]byte{3}, math.MaxInt32-1), 0, 0))
	f.Fuzz(func(t *testing.T, format, data []byte) {
		r := NewReader("input", data)
		var again []byte
		for _, field := range format {
			again = copiers[int(field)%len(copiers)](t, r, again)
		}
		if err := r.Finish(); err == nil && !bytes.Equal(again, data) || err != nil && !errors.Is(err, ErrMalformed) {
			t.Errorf("read as %x, with the error %v", again, err)
		}
	})
}
