package nettest

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// A Rogue is a malicious peer that a test scripts. It mines blocks, speaks of them only
// when told to, serves them by a policy, and passes on no proof. It is safe for
// concurrent use.
type Rogue struct {
	*Puppet
	net    *Net
	pushes bool

	// Payee gets the payments in its blocks. It is chaintest.Keys[0] at first.
	Payee []byte

	// Fee is what those payments leave to the miner.
	Fee int64

	news notify.Signal // for its feeds

	mu      sync.Mutex
	blocks  map[chainhash.Hash]*Block
	policy  Policy
	status  Status
	claimed []*chain.Entry
	slips   map[peer.ID]slip
	silence time.Time // ends
	hides   func(*chain.Entry) bool
	manner  Manner

	spread       []chainhash.Hash
	pushedClaims [][]byte
}

// Rogue starts a rogue that connects to the given nodes. Its policy is SamplesOnly.
func (n *Net) Rogue(peers ...*Node) *Rogue { return n.RogueSpeaking(Dialect{}, peers...) }

// RogueSpeaking is Rogue for one that speaks more.
func (n *Net) RogueSpeaking(dialect Dialect, peers ...*Node) *Rogue {
	r := &Rogue{Puppet: n.newPuppet(new(p2p.Route)), net: n, pushes: dialect.Pushes, blocks: map[chainhash.Hash]*Block{}, slips: map[peer.ID]slip{}, policy: SamplesOnly, manner: Prompt, Payee: chaintest.Keys[0].Script}
	for protocol, serve := range map[p2p.Protocol]p2p.Handler{
		p2p.Sync: r.serveStatus, p2p.Headers: r.serveHeaders, p2p.Proof: r.serveProof, p2p.Progress: r.serveProgress,
		p2p.Samples: r.serveSamples, p2p.Symbols: r.serveSymbols, p2p.Blocks: r.serveBlocks, p2p.Inclusion: r.serveInclusion,
		p2p.Announce: swallow, p2p.Offer: swallow, p2p.FilterHashes: r.FilterHashes, p2p.Filters: r.serveFilters,
	} {
		r.handle(n, protocol, r.unlessSilent(serve))
	}
	r.speak(dialect)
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
	r.news.Fire()
}

// Silence makes the rogue take requests and answer none, for a time.
func (r *Rogue) Silence(d time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.silence = time.Now().Add(d)
	r.news.Fire()
}

func (r *Rogue) unlessSilent(serve p2p.Handler) p2p.Handler {
	return func(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
		r.mu.Lock()
		left := time.Until(r.silence)
		r.mu.Unlock()
		if left > 0 && !notify.Wait(ctx, nil, left) {
			return nil, ctx.Err()
		}
		return serve(ctx, from, request)
	}
}

// swallow is a p2p.Handler that says yes and does nothing.
func swallow(context.Context, peer.ID, []byte) ([]byte, error) { return nil, nil }

// Claim claims the chains that end in some blocks, whether or not the rogue has them.
func (r *Rogue) Claim(tips ...*chain.Entry) {
	r.mu.Lock()
	if r.claimed = tips; r.pushes {
		r.pushedClaims = [][]byte{r.signClaim(tips[:min(len(tips), netsync.MaxClaimedTips)])}
	}
	r.news.Fire()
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
	r.Spread(b)
	Eventually(r.net.T, "the header has arrived", func() bool {
		return !slices.ContainsFunc(nodes, func(n *Node) bool { return n.Index.Lookup(b.Hash) == nil })
	})
}

// Genesis returns the first block, on which junk is cheapest.
func (r *Rogue) Genesis() *chain.Entry { return r.Index.Tip().Ancestor(0) }
