package cmt

import (
	"github.com/spar-node/spar/cmt/internal/xor"
	"github.com/spar-node/spar/internal/coding/multihash"
)

// Kernels names the instructions that the package has chosen for this CPU. The build
// tag purego turns its own assembly off, and GODEBUG=cpu.avx512f=off that for AVX-512.
func Kernels() string { return "SHA-256: " + multihash.Path() + "; XOR: " + xor.Path() }
