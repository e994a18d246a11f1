//go:build !purego

package xor

import "github.com/klauspost/cpuid/v2"

func vectorPaths() (usable []*path) {
	if cpuid.CPU.Supports(cpuid.AVX512F) {
		usable = append(usable, &path{"avx512", [...][3]kernel{
			Set:   {set256AVX512, set128AVX512, set64AVX512},
			Add:   {add256AVX512, add128AVX512, add64AVX512},
			Check: {check256AVX512, check128AVX512, check64AVX512},
		}})
	}
	if cpuid.CPU.Supports(cpuid.AVX2) {
		usable = append(usable, &path{"avx2", [...][3]kernel{
			Set:   {set256AVX2, set128AVX2, set64AVX2},
			Add:   {add256AVX2, add128AVX2, add64AVX2},
			Check: {check256AVX2, check128AVX2, check64AVX2},
		}})
	}
	return usable
}
