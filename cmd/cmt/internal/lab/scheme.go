package lab

import (
	"errors"
	"math/rand/v2"

	"github.com/spar-node/spar/cmt"
)

// symbolSize is the paper's, for all schemes.
const symbolSize = 256

var (
	errMiscoded = errors.New("the data does not match its commitment")
	errNoCode   = errors.New("the scheme has no code")
	errStuck    = errors.New("too little data")
	errFalse    = errors.New("a sample or proof does not verify")
)

// A scheme commits to a block. With miscode it spoils one parity symbol first.
type scheme struct {
	name   string
	commit func(data []byte, miscode bool) (block, error)
}

// schemes returns the paper's four, and then two with other sizes of symbols.
func schemes(squareSymbols int, tuned cmt.Params) []scheme {
	return []scheme{
		{"uncoded", commitUncoded}, {"1D-RS", commitLine}, {"2D-RS", squareOf(symbolSize)}, {"SPAR", treeOf(cmt.DefaultParams())},
		{"2D-RS tuned", squareOf(squareSymbols)}, {"SPAR tuned", treeOf(tuned)},
	}
}

// A block is a committed block, as its producer holds it.
type block interface {
	headerBytes() int
	symbolBytes() int

	// hidden returns the least share that makes the block undecodable, for an attacker
	// who picks symbols with care, and for one who picks at random.
	hidden(random *rand.Rand) (strong, weak float64)

	// sample draws and verifies one sample, and returns its size.
	sample(random *rand.Rand) (int, error)

	// erase loses symbols, and returns the decoder. That recovers the data in place,
	// and checks all of it against the commitment and the code.
	erase(random *rand.Rand) func() ([]byte, error)

	// prove finds the miscoding, verifies the proof of it, and returns the proof's size.
	prove() (int, error)
}
