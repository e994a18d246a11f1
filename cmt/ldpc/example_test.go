package ldpc_test

import (
	"fmt"
	"log"
	"slices"

	"github.com/spar-node/spar/cmt/ldpc"
)

// Sixty-four data symbols, here of one byte each, become 256. Peeling brings back those that are lost.
func Example() {
	code, err := ldpc.Draw([]byte("seed"), 256, 64)
	if err != nil {
		log.Fatal(err)
	}
	layer := make([]byte, code.N())
	copy(layer, "hello, world")
	code.Encode(layer)

	known := slices.Repeat([]bool{true}, code.N())
	clear(layer[:40])
	clear(known[:40])

	peeler := code.NewPeeler(known)
	peeler.Peel(layer)
	fmt.Printf("%s; %d missing\n", layer[:12], peeler.Missing())
	// Output: hello, world; 0 missing
}
