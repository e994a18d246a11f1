// Command kernelgen writes the assembly kernels. It is a module of its own, so that users
// of cmt do not depend on avo. Run it with "make generate".
package main

import (
	"log"
	"os"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/reg"
)

func main() {
	build.ConstraintExpr("!purego")
	switch kernels := os.Getenv("KERNELS"); kernels {
	case "xor":
		xorKernels()
	case "multihash":
		shaExtensions()
		sha16Lanes()
		sha8Lanes()
	default:
		log.Fatalf("KERNELS is %q, and must be xor or multihash", kernels)
	}
	build.Generate()
}

// pointer loads a pointer or integer parameter into a register.
func pointer(name string) reg.GPVirtual {
	r := build.GP64()
	build.Load(build.Param(name), r)
	return r
}
