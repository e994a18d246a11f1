//go:build !purego

package multihash

import (
	"github.com/klauspost/cpuid/v2"
	"golang.org/x/sys/cpu"
)

// vectorPaths asks package cpu wherever it knows, since that heeds GODEBUG=cpu.avx512f=off.
func vectorPaths() (usable []path) {
	if cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW {
		usable = append(usable, path{"avx512, 16 lanes", 16, sum16})
	}
	if cpu.X86.HasAVX && cpuid.CPU.Supports(cpuid.SHA) {
		usable = append(usable, path{"sha-ni, 4 lanes", 4, sum4})
	}
	if cpu.X86.HasAVX2 {
		usable = append(usable, path{"avx2, 8 lanes", 8, sum8})
	}
	return usable
}
