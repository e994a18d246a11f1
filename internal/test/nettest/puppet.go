package nettest

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/internal/test/chaintest"
	"github.com/spar-node/spar/internal/test/memnet"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// A Puppet is a peer that a test controls. It passes for a full node, and follows
// headers as one does, but holds no block.
type Puppet struct {
	*chaintest.Chain
	Host    *p2p.Host
	Sync    *netsync.Syncer
	Machine *memnet.Host // in a virtual net
}

// Puppet starts a puppet that connects to the given nodes.
func (n *Net) Puppet(peers ...*Node) *Puppet { return n.PuppetVia(new(p2p.Route), peers...) }

// PuppetVia starts a puppet that dials by a route.
func (n *Net) PuppetVia(route *p2p.Route, peers ...*Node) *Puppet {
	p := n.newPuppet(route)
	p.start(n, peers)
	return p
}

func (n *Net) newPuppet(route *p2p.Route) *Puppet {
	key, _, err := crypto.GenerateEd25519Key(rand.Reader)
	Check(err)
	p := &Puppet{Chain: chaintest.Open(n.T, n.dir(), config.Light, n.Network), Machine: n.newMachine()}
	cfg := p2p.Config{Network: n.Network, Key: key, Listen: listenOn(p.Machine), Route: route, Limits: p2p.FullLimits, Log: zap.NewNop()}
	if p.Machine != nil {
		route.Dialer, cfg.Transport = p.Machine, p.Machine.Transport()
	}
	if !n.Network.Regtest {
		forget := func([]peer.AddrInfo) error { return nil }
		cfg.Discovery = &p2p.Discovery{Serve: true, KeepAnchors: forget, Remember: forget}
	}
	p.Host = Must(p2p.New(cfg))
	p.Sync = Must(netsync.NewPolling(config.Full, p.Host, p.Index, zap.NewNop())) // so that it says only what the test has it say
	n.T.Cleanup(func() { Check(p.Host.Close()) })
	return p
}

func (p *Puppet) start(n *Net, peers []*Node) {
	Check(p.Host.Start())
	for _, node := range peers {
		p.Connect(node)
	}
	for _, node := range peers {
		Eventually(n.T, "the puppet is a peer", func() bool { return node.Sync.Role(p.Host.ID()) != "" && p.Host.IsPeer(node.Host.ID()) })
	}
}

// Connect makes the puppet keep a connection to a node.
func (p *Puppet) Connect(node *Node) { p.Host.AddPeer(Must(node.Settings.ParsePeer(node.Address()))) }

// Address returns the puppet's address, for --connect.
func (p *Puppet) Address() string { return p.Host.Addresses()[0] }

// Learn waits until the puppet has a block's header, and returns its own entry.
func (p *Puppet) Learn(n *Net, block *chain.Entry) *chain.Entry {
	Eventually(n.T, "the puppet has the header", func() bool { return p.Index.Lookup(block.Hash) != nil })
	return p.Index.Lookup(block.Hash)
}

// Accomplices starts four malicious peers of an attacker. All claim what it claims,
// and announce proofs without ever sending one. Asked for a sample, one answers as
// the attacker would, one stalls, one sends junk and one refuses.
func (n *Net) Accomplices(attacker *Node) []*Puppet {
	answer := func(spoil byte) p2p.Handler {
		return func(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
			var samples []cmt.Sample
			for _, r := range Must(samplemsg.ParseRequests(request)) {
				var sample cmt.Sample
				if e := attacker.Index.Lookup(r.Block); e != nil {
					sample = attacker.Full.Source.Sample(ctx, e, r.Query)
				}
				if samples = append(samples, sample); sample != nil {
					sample[len(sample)-1] ^= spoil
				}
			}
			return samplemsg.EncodeReply(samples), nil
		}
	}
	stall := func(ctx context.Context, _ peer.ID, _ []byte) ([]byte, error) {
		notify.Wait(ctx, nil, 5*time.Second)
		return nil, errors.New("late")
	}
	var puppets []*Puppet
	for _, serve := range []p2p.Handler{answer(0), stall, answer(1), refuse} {
		p := n.Puppet(attacker)
		p.handle(n, p2p.Samples, serve)
		p.Host.Handle(p2p.Proof, refuse)
		var wg sync.WaitGroup
		wg.Go(func() { p.echoClaims(n.T.Context(), attacker.Host.ID()) })
		n.T.Cleanup(wg.Wait)
		puppets = append(puppets, p)
	}
	return puppets
}

func (p *Puppet) echoClaims(ctx context.Context, server peer.ID) {
	var claimed []*chain.Entry
	for notify.Wait(ctx, nil, 20*time.Millisecond) {
		if tips := p.Sync.ClaimedTips(server); !slices.Equal(tips, claimed) {
			claimed = tips
			Check(p.Sync.Claim(tips))
		}
	}
}

// refuse is a p2p.Handler.
func refuse(context.Context, peer.ID, []byte) ([]byte, error) { return nil, errors.New("no") }
