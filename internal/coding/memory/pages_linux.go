package memory

import (
	"syscall"
	"unsafe"
)

// preferHugePages asks for huge pages under a buffer. Coding reads a layer at random,
// and with small pages nearly every read of a large one misses the TLB.
func preferHugePages(buf []byte) {
	skip := int(-uintptr(unsafe.Pointer(unsafe.SliceData(buf))) % hugePage)
	if whole := (len(buf) - skip) / hugePage; whole > 0 {
		_ = syscall.Madvise(buf[skip:][:whole*hugePage], syscall.MADV_HUGEPAGE) // only advice
	}
}
