//go:build !linux

package memory

func preferHugePages([]byte) {}

// Populate gives pages to a buffer that is about to be filled, where the system can.
func Populate([]byte) {}
