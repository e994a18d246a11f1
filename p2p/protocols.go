package p2p

import (
	"time"

	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/spar-node/spar/chain"
)

// version is part of every protocol's and topic's name.
const version = "/1"

// A Protocol is one kind of request, with the largest sizes allowed.
// docs/protocol.md gives the messages.
type Protocol struct {
	Name       string
	MaxRequest int
	MaxReply   int
}

// The request protocols.
var (
	Sync      = Protocol{"sync", 64, 1 << 20}
	Headers   = Protocol{"headers", 8 << 10, 2 << 20}
	Proof     = Protocol{"proof", 128, chain.MaxProofSize}
	Blocks    = Protocol{"blocks", 8 << 10, 5 << 20}
	Samples   = Protocol{"samples", 16 << 10, 1 << 20}
	Symbols   = Protocol{"symbols", 32 << 10, 3 << 20}
	Forward   = Protocol{"forward", 1 << 20, 0}
	Mempool   = Protocol{"mempool", 16, 256 << 10}
	Txs       = Protocol{"txs", 256 << 10, 2 << 20}
	Submit    = Protocol{"submit", TxTopic.MaxSize, 0}
	Inclusion = Protocol{"inclusion", 32, 1 << 10}
)

func (p Protocol) id(prefix string) protocol.ID { return protocol.ID(prefix + p.Name + version) }

// A Topic is one kind of gossip, with the largest size allowed.
type Topic struct {
	Name    string
	MaxSize int
}

// The topics. Light nodes join the first three.
var (
	HeaderTopic = Topic{"header", chain.MaxHeaderSize}
	ClaimTopic  = Topic{"claim", 1 << 10}
	ProofTopic  = Topic{"proof-notice", 128}
	SampleTopic = Topic{"sample", 8 << 10}
	TxTopic     = Topic{"tx", 400_000}
)

// replyLimit returns the largest reply to a request of that size. Sample requests
// come by the thousand, so each is held to what it can need.
func (p Protocol) replyLimit(request int) int {
	const replyPerRequestByte = 160
	if p == Samples {
		return min(p.MaxReply, replyPerRequestByte*request)
	}
	return p.MaxReply
}

// timeout allows half a minute, and the largest reply at 256 KiB a second.
func (p Protocol) timeout() time.Duration { return time.Duration(30+p.MaxReply>>18) * time.Second }
