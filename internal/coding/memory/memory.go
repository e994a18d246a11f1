// Package memory allocates the large buffers of coding.
package memory

import (
	"strings"
	"unsafe"
)

// Dirty returns a buffer that may hold anything, so each byte must be written before
// it is used. Clearing would take one core about a tenth of the time of a build.
func Dirty(size int) []byte {
	var b strings.Builder // the only public way to memory that is not cleared
	b.Grow(max(size, 1))
	b.WriteByte(0)
	buf := unsafe.Slice(unsafe.StringData(b.String()), size)
	preferHugePages(buf)
	return buf
}

// DirtyOf is Dirty for a table.
func DirtyOf[T ~uint16 | ~int32 | ~int | ~[8]uint16](n int) []T {
	var element T
	size := n * int(unsafe.Sizeof(element))
	if size < 4096 { // small allocations of bytes need not be aligned
		return make([]T, n)
	}
	return unsafe.Slice((*T)(unsafe.Pointer(&Dirty(size)[0])), n)
}

// Make is make for a table that is read at random.
func Make[T ~uint16 | ~int32 | ~[8]uint16](n int) []T {
	table := DirtyOf[T](n) // so that the advice comes before the first write
	clear(table)
	return table
}

const hugePage = 2 << 20

// spare keeps a few work buffers. A sync.Pool would lose them, as allocating a tree
// often starts a collection.
var spare = make(chan []byte, 4)

// maxSpare is enough for any stripe of a drawn code.
const maxSpare = 17 << 20

// Borrow returns a dirty buffer of at least size bytes.
func Borrow(size int) []byte {
	select {
	case buf := <-spare:
		if len(buf) >= size {
			return buf
		}
	default:
	}
	return Dirty(size)
}

// Return gives back a borrowed buffer.
func Return(buf []byte) {
	if len(buf) > maxSpare {
		return
	}
	select {
	case spare <- buf:
	default:
	}
}
