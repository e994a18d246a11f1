package nettest

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// A Rogue is a malicious peer that a test scripts. It mines blocks, speaks of them only
// when told to, serves them by a policy, and never sends a proof. It is safe for
// concurrent use.
type Rogue struct {
	*Puppet
	net *Net

	mu      sync.Mutex
	blocks  map[chainhash.Hash]*Block
	policy  Policy
	status  Status
	claimed []*chain.Entry
}

// A Status is what a rogue answers when a peer pulls from it.
type Status struct {
	Tips    []*chain.Entry // at most two
	Notices []chain.Notice
	Light   bool // it says that it is no full node
}

// Rogue starts a rogue that connects to the given nodes. Its policy is SamplesOnly.
func (n *Net) Rogue(peers ...*Node) *Rogue {
	r := &Rogue{Puppet: n.newPuppet(new(p2p.Route)), net: n, blocks: map[chainhash.Hash]*Block{}, policy: SamplesOnly}
	r.Host.Handle(p2p.Sync, r.serveStatus)
	r.Host.Handle(p2p.Proof, refuse)
	r.Host.Handle(p2p.Samples, r.serveSamples)
	r.Host.Handle(p2p.Symbols, r.serveSymbols)
	r.Host.Handle(p2p.Blocks, r.serveBlocks)
	r.Host.Handle(p2p.Inclusion, r.serveInclusion)
	r.Host.OnPeer(r.renewClaim)
	r.start(n, peers)
	return r
}

// Hold lets the rogue serve a block, which may be another rogue's. It must have the
// parent's header.
func (r *Rogue) Hold(b *Block) {
	r.Add(b.Header)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.blocks[b.Hash] = b
}

// Serve replaces the rogue's policy.
func (r *Rogue) Serve(policy Policy) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.policy = policy
}

// Say replaces the rogue's status, which is empty at first.
func (r *Rogue) Say(status Status) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.status = status
}

// Claim claims the chains that end in some blocks, whether or not the rogue has them.
func (r *Rogue) Claim(tips ...*chain.Entry) {
	r.mu.Lock()
	r.claimed = tips
	r.mu.Unlock()
	Check(r.Sync.Claim(tips))
}

// renewClaim makes up for a status that carries no claims. It waits for a new peer to
// have joined the topic.
func (r *Rogue) renewClaim(ctx context.Context, _ peer.ID) {
	if !notify.Wait(ctx, nil, 250*time.Millisecond) {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.claimed != nil {
		Check(r.Sync.Claim(r.claimed))
	}
}

// Tell gossips a block's header, and waits until the given nodes have it.
func (r *Rogue) Tell(b *Block, nodes ...*Node) {
	r.net.T.Helper()
	r.Sync.Announce(b.Header)
	Eventually(r.net.T, "the header has arrived", func() bool {
		return !slices.ContainsFunc(nodes, func(n *Node) bool { return n.Index.Lookup(b.Hash) == nil })
	})
}

// Genesis returns the first block, on which junk is cheapest.
func (r *Rogue) Genesis() *chain.Entry { return r.Index.Tip().Ancestor(0) }

func (r *Rogue) serveStatus(context.Context, peer.ID, []byte) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	b := []byte{1}
	if r.status.Light {
		b[0] = 0
	}
	var tips []chainhash.Hash
	for _, tip := range r.status.Tips {
		tips = append(tips, tip.Hash)
	}
	const claimCursor, claims = 0, 0
	b = codec.AppendInt(codec.AppendInt(codec.AppendHashes(b, tips), claimCursor), claims)
	b = codec.AppendInt(b, len(r.status.Notices))
	for _, notice := range r.status.Notices {
		b = notice.Append(b)
	}
	return b, nil
}
