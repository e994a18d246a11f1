package ldpc

import (
	"crypto/sha256"
	"encoding/binary"
)

// The generator below is consensus: docs/protocol.md specifies it.

type seed [sha256.Size]byte

func newSeed(name []byte, n, k int) seed {
	b := []byte("SPAR/ldpc/1")
	b = binary.LittleEndian.AppendUint32(b, uint32(n))
	b = binary.LittleEndian.AppendUint32(b, uint32(k))
	return sha256.Sum256(append(b, name...))
}

const (
	purposeDraw = 0
	purposeLift = 1
)

// A stream is a seekable sequence of pseudo-random bytes: SHA-256 in counter
// mode.
type stream struct {
	input  [sha256.Size + 1 + 4 + 4]byte
	block  [sha256.Size]byte
	loaded int // the counter of block
	next   int
}

func (s *seed) stream(purpose byte, index int) stream {
	st := stream{loaded: -1}
	copy(st.input[:], s[:])
	st.input[len(s)] = purpose
	binary.LittleEndian.PutUint32(st.input[len(s)+1:], uint32(index))
	return st
}

func (s *stream) at(offset int) byte {
	if counter := offset / len(s.block); counter != s.loaded {
		binary.LittleEndian.PutUint32(s.input[len(s.input)-4:], uint32(counter))
		s.block, s.loaded = sha256.Sum256(s.input[:]), counter
	}
	return s.block[offset%len(s.block)]
}

// below consumes eight bytes and returns a number in [0, n). Its bias is under
// 2⁻⁵⁰ for the sizes drawn.
func (s *stream) below(n int) int {
	var v uint64
	for i := range 8 {
		v |= uint64(s.at(s.next+i)) << (8 * i)
	}
	s.next += 8
	return int(v % uint64(n))
}
