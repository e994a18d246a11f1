//go:build !purego

package xor

import "golang.org/x/sys/cpu"

func vectorPaths() (usable []*path) {
	if cpu.X86.HasAVX512F {
		usable = append(usable, &path{"avx512", []kernels{
			{256, [...]programKernel{set256AVX512, add256AVX512, check256AVX512}, [...]pairKernel{setPairs256AVX512, addPairs256AVX512, streamPairs256AVX512}},
			{128, [...]programKernel{set128AVX512, add128AVX512, check128AVX512}, [...]pairKernel{setPairs128AVX512, addPairs128AVX512, streamPairs128AVX512}},
			{64, [...]programKernel{set64AVX512, add64AVX512, check64AVX512}, [...]pairKernel{setPairs64AVX512, addPairs64AVX512, streamPairs64AVX512}},
		}})
	}
	if cpu.X86.HasAVX2 {
		usable = append(usable, &path{"avx2", []kernels{
			{256, [...]programKernel{set256AVX2, add256AVX2, check256AVX2}, [...]pairKernel{setPairs256AVX2, addPairs256AVX2, streamPairs256AVX2}},
			{128, [...]programKernel{set128AVX2, add128AVX2, check128AVX2}, [...]pairKernel{setPairs128AVX2, addPairs128AVX2, streamPairs128AVX2}},
			{64, [...]programKernel{set64AVX2, add64AVX2, check64AVX2}, [...]pairKernel{setPairs64AVX2, addPairs64AVX2, streamPairs64AVX2}},
		}})
	}
	return usable
}
