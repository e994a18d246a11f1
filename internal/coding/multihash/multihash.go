// Package multihash computes SHA-256 of many symbols of one size, several at a time
// where the CPU allows.
package multihash

import (
	"crypto/sha256"
	"runtime"
	"slices"
)

// ahead is how many messages early a kernel starts to fetch one.
const ahead = 16

// A path hashes lanes messages at once. Their size is a multiple of 64 bytes.
type path struct {
	name  string
	lanes int
	sum   func(out *[32]byte, buf *byte, size int, indices, later *int32, constants *uint32)
}

// paths lists the kernels that this CPU can run, the fastest first. A wrong hash would
// split the chain, so each must first agree with the standard library here.
var paths = slices.DeleteFunc(vectorPaths(), func(p path) bool { return !p.works() })

func (p path) works() bool {
	const size = 2 * sha256.BlockSize
	buf, indices := make([]byte, p.lanes*size), make([]int32, p.lanes)
	for i := range buf {
		buf[i], indices[i/size] = byte(i*i>>3), int32(i/size)
	}
	got, want := make([][32]byte, p.lanes), make([][32]byte, p.lanes)
	newHasher(size, []path{p}).Sum(got, buf, indices)
	newHasher(size, nil).Sum(want, buf, indices)
	return slices.Equal(got, want)
}

// Path names the instructions in use.
func Path() string {
	if len(paths) == 0 {
		return "crypto/sha256"
	}
	return paths[0].name
}

// A Hasher hashes symbols of one size. It is safe for concurrent use.
type Hasher struct {
	size      int
	paths     []path
	constants *constants
}

// New returns a hasher for symbols of size bytes.
func New(size int) *Hasher { return newHasher(size, paths) }

func newHasher(size int, paths []path) *Hasher {
	if size%sha256.BlockSize != 0 || len(paths) == 0 {
		return &Hasher{size: size}
	}
	return &Hasher{size, paths, newConstants(size)}
}

// Sum sets out[i] to the hash of symbol indices[i] of the flat buffer buf.
func (h *Hasher) Sum(out [][32]byte, buf []byte, indices []int32) {
	out = out[:len(indices)]
	symbols := uint(len(buf) / h.size)
	for _, index := range indices {
		if uint(index) >= symbols { // the kernels check no bounds
			panic("multihash: index out of range")
		}
	}
	// Nothing has fetched the first messages. Reading from each now lets those waits overlap.
	var first byte
	for _, index := range indices[:min(ahead, len(indices))] {
		for at := 0; at < min(h.size, 4*sha256.BlockSize); at += sha256.BlockSize {
			first |= buf[int(index)*h.size+at]
		}
	}
	runtime.KeepAlive(first)
	for _, p := range h.paths {
		for ; len(indices) >= p.lanes; out, indices = out[p.lanes:], indices[p.lanes:] {
			later := min(ahead, len(indices)-p.lanes)
			p.sum(&out[0], &buf[0], h.size, &indices[0], &indices[later], &h.constants.rounds[0])
		}
	}
	for i, index := range indices {
		out[i] = sha256.Sum256(buf[int(index)*h.size:][:h.size])
	}
}
