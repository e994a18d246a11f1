package memory

import (
	"syscall"
	"unsafe"

	"github.com/spar-node/spar/internal/base/parallel"
)

// preferHugePages asks for huge pages under a buffer. Coding reads a layer at random,
// and with small pages nearly every read of a large one misses the TLB.
func preferHugePages(buf []byte) {
	skip := int(-uintptr(unsafe.Pointer(unsafe.SliceData(buf))) % hugePage)
	if whole := (len(buf) - skip) / hugePage; whole > 0 {
		_ = syscall.Madvise(buf[skip:][:whole*hugePage], syscall.MADV_HUGEPAGE) // only advice
	}
}

// Populate gives pages to a buffer that is about to be filled, and changes none of its bytes.
// Left to faults, each small page costs a trap, and cores that meet at a huge one each clear one.
func Populate(buf []byte) {
	const populateWrite = 23 // since Linux 5.14
	page := syscall.Getpagesize()
	if len(buf) < hugePage/4 {
		return
	}
	buf = buf[-uintptr(unsafe.Pointer(&buf[0]))%uintptr(page):]
	skew := int(uintptr(unsafe.Pointer(&buf[0])) % hugePage)
	parallel.Chunks(skew+len(buf), hugePage, func(lo, hi int) {
		_ = syscall.Madvise(buf[max(0, lo-skew):hi-skew], populateWrite) // only advice
	})
}
