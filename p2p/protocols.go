package p2p

import (
	"strconv"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/spar-node/spar/chain"
)

// A Protocol is one kind of request, with the largest sizes allowed.
// docs/protocol.md gives the messages.
type Protocol struct {
	Name       string
	Version    int
	MaxRequest int
	MaxReply   int
}

// The request protocols.
var (
	Sync      = Protocol{"sync", 1, 64, 1 << 20}
	Headers   = Protocol{"headers", 1, 8 << 10, 2 << 20}
	Proof     = Protocol{"proof", 1, 128, chain.MaxProofSize}
	Blocks    = Protocol{"blocks", 1, 8 << 10, 5 << 20}
	Samples   = Protocol{"samples", 1, 16 << 10, 1 << 20}
	Symbols   = Protocol{"symbols", 1, 32 << 10, 3 << 20}
	Forward   = Protocol{"forward", 1, 1 << 20, 0}
	Mempool   = Protocol{"mempool", 1, 16, 256 << 10}
	Txs       = Protocol{"txs", 1, 256 << 10, 2 << 20}
	Submit    = Protocol{"submit", 1, TxTopic.MaxSize, 0}
	Inclusion = Protocol{"inclusion", 1, 32, 1 << 10}

	Announce = Protocol{"announce", 2, 4 << 10, 0}
	Progress = Protocol{"progress", 2, 2 << 10, 128}
	Offer    = Protocol{"offer", 2, 32 + 4<<20, 0}

	LeanHeaders = Protocol{"lean-headers", 2, 8 << 10, 2 << 20}
	Outline     = Protocol{"outline", 2, 256 << 10, 5 << 20}
	Push        = Protocol{"push", 2, 128 << 10, 0} // a feed

	FilterHashes = Protocol{"filter-hashes", 2, 64, 128 << 10}
	Filters      = Protocol{"filters", 2, 64, 2 << 20}
	Unconfirmed  = Protocol{"unconfirmed", 2, 64, 3 << 20}
)

func (p Protocol) id(prefix string) protocol.ID {
	return protocol.ID(prefix + p.Name + "/" + strconv.Itoa(p.Version))
}

// Speaks reports whether a peer has said that it serves a protocol.
func (h *Host) Speaks(id peer.ID, p Protocol) bool { return h.serves(id, p.id(h.prefix)) }

func (h *Host) serves(id peer.ID, p protocol.ID) bool {
	served, _ := h.libp2p.Peerstore().FirstSupportedProtocol(id, p) // a store in memory does not fail
	return served != ""
}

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
