package light

import (
	"crypto/sha256"
	"math"
	"math/rand/v2"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
)

// A Secret fixes a node's samples of every block, and is known to it alone.
type Secret [32]byte

// draw returns a block's queries. They never change, whether the node restarts or drops
// the header and hears of it again: fresh ones would give an attacker another try.
func (s Secret) draw(block chainhash.Hash, c *cmt.Commitment, count int) (queries []cmt.Query) {
	random := rand.New(rand.NewChaCha8(sha256.Sum256(append(s[:], block[:]...))))
	for range count {
		queries = append(queries, c.RandomQuery(random))
	}
	return queries
}

// A Method is how a node has found a block available.
type Method int

// The methods. The numbers are part of the stored format.
const (
	BySamples Method = iota
	ByDownload
	ByBeingEmpty
	ByWitnesses // all of them hold it, and it is deep
)

func (m Method) String() string { return [...]string{"samples", "download", "empty", "witnesses"}[m] }

// A Receipt is what the verdict on one block cost.
type Receipt struct {
	Samples     int // verified
	SampleBytes int
	WireBytes   int // both directions, with handshakes and failed attempts
	Method      Method
}

func (r Receipt) bytes() []byte {
	b := codec.AppendInt(codec.AppendInt(codec.AppendInt(nil, r.Samples), r.SampleBytes), r.WireBytes)
	if r.Method == BySamples {
		return b // as in format 1
	}
	return append(b, byte(r.Method))
}

func parseReceipt(data []byte) (Receipt, error) {
	r := codec.NewReader("receipt", data)
	receipt := Receipt{r.Index(), r.Int(math.MaxInt), r.Int(math.MaxInt), BySamples}
	if r.Len() > 0 {
		receipt.Method = Method(r.Int(int(ByWitnesses)))
	}
	return receipt, r.Finish()
}
