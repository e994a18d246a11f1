// Package codec reads and writes the primitives of SPAR's binary formats.
//
// Every value has exactly one encoding, so equal bytes mean equal values, and
// no length is trusted before the input has shown that it holds that much.
package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// ErrMalformed is wrapped by every error of a Reader.
var ErrMalformed = errors.New("malformed")

// A Reader consumes a byte slice. After the first failure every read returns a
// zero value, so callers check once, with Finish. Returned slices alias the
// input.
type Reader struct {
	what string
	rest []byte
	err  error
}

// NewReader reads data. Errors call it by the name what.
func NewReader(what string, data []byte) *Reader {
	return &Reader{what: what, rest: data}
}

// Fail records why the input is malformed, unless a cause is already known.
func (r *Reader) Fail(cause string) {
	if r.err == nil {
		r.err = fmt.Errorf("%w %s: %s", ErrMalformed, r.what, cause)
		r.rest = nil
	}
}

// Err returns the first failure.
func (r *Reader) Err() error { return r.err }

// Len returns the number of unread bytes.
func (r *Reader) Len() int { return len(r.rest) }

// Finish returns the first failure, and counts unread bytes as one.
func (r *Reader) Finish() error {
	if len(r.rest) > 0 {
		r.Fail(fmt.Sprintf("%d trailing bytes", len(r.rest)))
	}
	return r.err
}

// Take reads n bytes.
func (r *Reader) Take(n int) []byte {
	if n > len(r.rest) {
		r.Fail("truncated")
		return nil
	}
	out := r.rest[:n:n]
	r.rest = r.rest[n:]
	return out
}

// Rest reads all that is left.
func (r *Reader) Rest() []byte { return r.Take(len(r.rest)) }

// Fixed reads a little-endian integer of width bytes.
func (r *Reader) Fixed(width int) uint64 {
	var buf [8]byte
	copy(buf[:], r.Take(width))
	return binary.LittleEndian.Uint64(buf[:])
}

// Byte reads one byte.
func (r *Reader) Byte() byte { return byte(r.Fixed(1)) }

// Version reads a format's version byte, and fails unless it is want.
func (r *Reader) Version(want byte) {
	if got := r.Byte(); got != want {
		r.Fail(fmt.Sprintf("format version %d, but this build reads version %d", got, want))
	}
}

// Hash reads 32 bytes.
func (r *Reader) Hash() (h [32]byte) {
	copy(h[:], r.Take(len(h)))
	return h
}

// Uint reads an unsigned LEB128 integer in its shortest form.
func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(r.rest)
	switch {
	case n == 0:
		r.Fail("truncated")
	case n < 0 || n > 1 && r.rest[n-1] == 0:
		r.Fail("integer is not in its shortest form")
	default:
		r.rest = r.rest[n:]
		return v
	}
	return 0
}

// Int reads a Uint of at most limit.
func (r *Reader) Int(limit int) int {
	v := r.Uint()
	if v > uint64(limit) {
		r.Fail(fmt.Sprintf("value %d is above the limit of %d", v, limit))
		return 0
	}
	return int(v)
}

// Index reads a Uint that fits 31 bits.
func (r *Reader) Index() int { return r.Int(math.MaxInt32) }

// Count reads the length of a list of at most limit items, each of which takes
// at least one byte.
func (r *Reader) Count(limit int) int {
	n := r.Int(limit)
	if n > len(r.rest) {
		r.Fail("truncated")
		return 0
	}
	return n
}

// Bytes reads a length-prefixed string of at most limit bytes.
func (r *Reader) Bytes(limit int) []byte { return r.Take(r.Int(limit)) }

// Set reads what AppendSet wrote: at most limit ascending indices.
func (r *Reader) Set(limit int) []int {
	set := make([]int, r.Count(limit))
	next := 0
	for i := range set {
		if next == math.MaxInt32 {
			r.Fail("an index of a set is above the limit")
			break
		}
		set[i] = next + r.Int(math.MaxInt32-1-next)
		next = set[i] + 1
	}
	return set
}

// List reads at most limit items, each with read.
func List[T any](r *Reader, limit int, read func() T) []T {
	var items []T
	for n := r.Count(limit); n > 0 && r.err == nil; n-- {
		items = append(items, read())
	}
	return items
}

// AppendFixed appends the low width bytes of v, little-endian.
func AppendFixed(b []byte, v uint64, width int) []byte {
	var buf [8]byte
	binary.LittleEndian.PutUint64(buf[:], v)
	return append(b, buf[:width]...)
}

// AppendInt appends a non-negative v as unsigned LEB128.
func AppendInt[T ~int | ~int32 | ~int64 | ~uint32 | ~uint64](b []byte, v T) []byte {
	return binary.AppendUvarint(b, uint64(v))
}

// AppendBytes appends data after its length.
func AppendBytes(b, data []byte) []byte {
	return append(AppendInt(b, len(data)), data...)
}

// AppendHashes appends hashes after their count.
func AppendHashes[H ~[32]byte](b []byte, hashes []H) []byte {
	b = AppendInt(b, len(hashes))
	for i := range hashes {
		b = append(b, hashes[i][:]...)
	}
	return b
}

// Hashes reads what AppendHashes wrote: at most limit hashes.
func Hashes[H ~[32]byte](r *Reader, limit int) []H {
	return List(r, limit, func() H { return r.Hash() })
}

// AppendSet appends strictly ascending indices as their count and their gaps.
func AppendSet(b []byte, set []int) []byte {
	b = AppendInt(b, len(set))
	next := 0
	for _, index := range set {
		b = AppendInt(b, index-next)
		next = index + 1
	}
	return b
}

// AppendStrings appends length-prefixed strings after their count.
func AppendStrings[S ~[]byte](b []byte, strings []S) []byte {
	b = AppendInt(b, len(strings))
	for _, s := range strings {
		b = AppendBytes(b, s)
	}
	return b
}

// Strings reads what AppendStrings wrote: at most limit strings of at most size bytes.
func (r *Reader) Strings(limit, size int) [][]byte {
	return List(r, limit, func() []byte { return r.Bytes(size) })
}
