package cmt_test

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"slices"

	"github.com/spar-node/spar/cmt"
)

// A light client checks that data is available, knowing only its size and roots.
func Example() {
	params := cmt.DefaultParams()
	data := bytes.Repeat([]byte("block "), 100_000)
	tree, err := cmt.Build(params, data)
	if err != nil {
		log.Fatal(err)
	}

	commitment, err := cmt.NewCommitment(params, len(data), tree.Commitment().Roots())
	if err != nil {
		log.Fatal(err)
	}
	verified := 0
	for range params.Samples(0.99) {
		query := commitment.RandomQuery(nil)
		sample, err := tree.Sample(query) // over a network, anonymously
		if err == nil && commitment.VerifySample(query, sample) == nil {
			verified++
		}
	}
	fmt.Println(verified, "samples verified")
	// Output: 35 samples verified
}

// A full client gathers samples until it has the data or a proof.
func ExampleDecoder() {
	tree, err := cmt.BuildMiscoded(cmt.DefaultParams(), []byte("block"), 0, 200)
	if err != nil {
		log.Fatal(err)
	}
	commitment := tree.Commitment()

	decoder := commitment.NewDecoder()
	for !decoder.Ready() {
		query := commitment.RandomQuery(nil)
		sample, _ := tree.Sample(query)
		if _, err := decoder.AddSample(query, sample); err != nil {
			log.Fatal(err)
		}
	}
	_, err = decoder.Decode()
	if miscoded, ok := errors.AsType[*cmt.IncorrectCodingError](err); ok {
		fmt.Println("proof verifies:", commitment.VerifyIncorrectCoding(miscoded.Proof) == nil)
	}
	// Output: proof verifies: true
}

// A store repairs layers that have lost every third symbol.
func ExampleDecoder_AddLayer() {
	tree, err := cmt.Build(cmt.TunedParams(), bytes.Repeat([]byte("block "), 100_000))
	if err != nil {
		log.Fatal(err)
	}

	decoder := tree.Commitment().NewDecoder()
	for layer, shape := range tree.Commitment().Layers() {
		symbols, present := slices.Clone(tree.Layer(layer)), make([]bool, shape.N)
		for index := range present {
			if present[index] = index%3 > 0; !present[index] {
				clear(symbols[index*shape.SymbolSize:][:shape.SymbolSize])
			}
		}
		if err := decoder.AddLayer(layer, symbols, present); err != nil {
			log.Fatal(err)
		}
	}
	repaired, err := decoder.Decode()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(bytes.Equal(repaired.Data(), tree.Data()))
	// Output: true
}
