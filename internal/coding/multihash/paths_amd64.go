//go:build !purego

package multihash

import "github.com/klauspost/cpuid/v2"

func vectorPaths() (usable []path) {
	if cpuid.CPU.Supports(cpuid.AVX512F, cpuid.AVX512BW) {
		usable = append(usable, path{"avx512, 16 lanes", 16, sum16})
	}
	if cpuid.CPU.Supports(cpuid.SHA, cpuid.AVX) {
		usable = append(usable, path{"sha-ni, 4 lanes", 4, sum4})
	}
	if cpuid.CPU.Supports(cpuid.AVX2) {
		usable = append(usable, path{"avx2, 8 lanes", 8, sum8})
	}
	return usable
}
