//go:build !purego

package multihash

import "github.com/klauspost/cpuid/v2"

func vectorPaths() (usable []path) {
	if cpuid.CPU.Supports(cpuid.AVX512F, cpuid.AVX512BW) {
		usable = append(usable, path{"avx512, 16 lanes", 16, sum16})
	}
	if cpuid.CPU.Supports(cpuid.SHA, cpuid.SSSE3) {
		usable = append(usable, path{"sha-ni, 2 lanes", 2, sum2})
	}
	return usable
}
