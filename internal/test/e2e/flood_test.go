package e2e

import (
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/drill/misbehave"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// A flood is test peers that attack one of the test's own daemons, each kind from a
// loopback address of its own. It ends with its context, or after maxFlood rounds.
type flood struct {
	*Net
	target peer.AddrInfo
	old    []*chain.Entry // large stored blocks
	rounds [9]atomic.Int64
}

const maxFlood = 200_000

func (f *flood) route(kind int) *p2p.Route {
	return &p2p.Route{Dialer: &net.Dialer{LocalAddr: Loopback(f.T, byte(20+kind))}}
}

// join connects a puppet that stalls on all that it is asked for.
func (f *flood) join(kind int) *Puppet {
	p := f.PuppetVia(f.route(kind))
	for _, protocol := range []p2p.Protocol{p2p.Blocks, p2p.Samples, p2p.Symbols} {
		p.Host.Handle(protocol, func(ctx context.Context, _ peer.ID, _ []byte) ([]byte, error) {
			<-ctx.Done()
			return nil, errors.New("late")
		})
	}
	p.Host.AddPeer(f.target)
	return p
}

// visit runs an act under a new key, as an attacker does who has been banned.
func (f *flood) visit(ctx context.Context, kind int, act func(*Puppet)) {
	p := f.join(kind)
	for end := time.Now().Add(2 * time.Second); p.Index.Lookup(f.old[0].Hash) == nil && time.Now().Before(end) && ctx.Err() == nil; {
		time.Sleep(10 * time.Millisecond)
	}
	act(p)
	notify.Wait(ctx, nil, 200*time.Millisecond)
	Check(p.Host.Close())
	p.Close()
}

func (f *flood) attacks(ctx context.Context) []func() {
	server := p2p.Server{ID: f.target.ID, Addrs: []netip.AddrPort{p2p.AddrPort(f.target.Addrs[0])}}
	anonymous := func(kind int) *p2p.Anonymous { return p2p.NewAnonymous(f.Network, f.route(kind)) }
	miner, oversized, asker := f.join(0), anonymous(4), anonymous(6)
	tip, next := miner.Index.Tip(), 0
	junk := make([]byte, 6<<20)
	_, _ = rand.Read(junk)
	return []func(){
		func() { // headers of unavailable blocks, in ever new branches
			if tip.Height > 300 {
				tip = miner.Index.Tip()
			}
			d := miner.Draft(tip)
			h := d.Header
			h.TxCount, h.Branch, h.PayloadSize, h.Roots = 2, make([]chainhash.Hash, 1), 4<<20, make([]cmt.Hash, chain.Roots)
			h.Coinbase.AddTxOut(h.CommitmentOutput())
			h.Bitcoin.MerkleRoot = h.MerkleRoot()
			Check(d.Solve(context.Background()))
			if e, _, err := miner.Index.Add(h); err == nil {
				tip = e
				miner.Sync.Announce(h)
				Check(miner.Sync.Claim([]*chain.Entry{tip}))
			}
			time.Sleep(2 * time.Millisecond)
		},
		func() { f.visit(ctx, 1, func(p *Puppet) { Check(p.Sync.Claim(p.Index.RecentLeaves())) }) },
		func() {
			f.visit(ctx, 2, func(p *Puppet) {
				if e := p.Index.Lookup(f.old[0].Hash); e != nil {
					Check(p.Sync.Prove(e, &chain.Proof{Block: e.Hash, Reason: chain.Fraud, Body: junk}))
				}
			})
		},
		func() {
			answer := samplemsg.Answer{Request: samplemsg.Request{Block: f.old[0].Hash}, Sample: junk[:3000]}
			_, _, _ = anonymous(3).Request(ctx, server, p2p.Forward, samplemsg.EncodeAnswers(answer))
			time.Sleep(10 * time.Millisecond)
		},
		func() {
			lax := p2p.Sync
			lax.MaxRequest = len(junk) // or it would not be sent
			_, _, _ = oversized.Request(ctx, server, lax, junk)
			time.Sleep(20 * time.Millisecond)
		},
		func() { // streams that ask for much and never read
			f.visit(ctx, 5, func(p *Puppet) {
				for range 20 {
					stall(ctx, p, f.target.ID, p2p.Blocks, codec.AppendHashes(nil, []chainhash.Hash{f.old[0].Hash}))
					stall(ctx, p, f.target.ID, p2p.Headers, codec.AppendHashes(f.old[0].Hash[:], []chainhash.Hash{}))
				}
				notify.Wait(ctx, nil, 3*time.Second)
			})
		},
		func() { // old blocks, more than the cache of trees holds
			e := f.old[next%len(f.old)]
			next++
			request := samplemsg.Request{Block: e.Hash, Query: cmt.Query{Parity: slices.Repeat([]int{cmt.NoParity}, len(e.Layers())-1)}}
			_, _, _ = asker.Request(ctx, server, p2p.Samples, samplemsg.EncodeRequests(request))
			time.Sleep(10 * time.Millisecond)
		},
		func() { // well-formed requests that are large, or refused
			f.visit(ctx, 7, func(p *Puppet) {
				for i := range uint32(10) {
					stall(ctx, p, f.target.ID, p2p.Offer, junk[:4<<20])
					stall(ctx, p, f.target.ID, p2p.Submit, btcwire.AppendTx(nil, chaintest.Unfunded(i)))
				}
				notify.Wait(ctx, nil, time.Second)
			})
		},
		func() { // proofs with four million witness items, true and false in turn
			f.visit(ctx, 8, func(p *Puppet) {
				const success = 0x50
				out := chaintest.NewTapscript([]byte{[]byte{success, txscript.OP_TRUE}[f.rounds[8].Load()%2]})
				e, proof := p.Accuse(p.Index.Tip(), out.Spend(wire.OutPoint{Index: uint32(f.rounds[8].Load())}, make([][]byte, 3_990_000)...), out.Output)
				Check(p.Sync.Prove(e, proof))
				notify.Wait(ctx, nil, time.Second)
			})
		},
	}
}

// stall sends a request, and leaves the stream open and unread.
func stall(ctx context.Context, p *Puppet, target peer.ID, protocol p2p.Protocol, request []byte) {
	if s, err := p.Host.Open(ctx, target, protocol); err == nil {
		_ = s.SetWriteDeadline(time.Now().Add(time.Second)) // the node may have reset it
		_, _ = s.Write(codec.AppendBytes(nil, request))
	}
}

func TestNodesKeepWorkingUnderAFlood(t *testing.T) {
	for role, limit := range map[string]int{"full": 1 << 30, "light": 256 << 20} {
		t.Run(role, func(t *testing.T) {
			f := &flood{Net: New(t, config.Regtest())}
			f.Quiet = true
			honest := f.Full(Misbehaving)
			honest.Mine(101)
			for range 7 {
				block := honest.Attack(misbehave.SamplesOnly, misbehave.Options{Size: 3 << 20})
				Check(honest.Adversary.Release(block))
				f.old = append(f.old, block)
			}
			d := spawn(t, role, "--connect", honest.Address())
			capMemory(t, d, limit)
			followers := []*daemon{d}
			if role == "full" {
				followers = append(followers, spawn(t, "light", "--connect", d.Address))
			}
			awaitTip(t, honest.Mine(10).Hash.String(), followers...)
			f.target = Must(honest.Settings.ParsePeer(d.Address))

			ctx, stop := context.WithCancel(t.Context())
			var wg sync.WaitGroup
			defer wg.Wait()
			defer stop()
			for kind, attack := range f.attacks(ctx) {
				wg.Go(func() {
					for ctx.Err() == nil && f.rounds[kind].Add(1) < maxFlood {
						attack()
					}
				})
			}
			var slowest time.Duration
			blocks := 0
			for ; blocks < 3 || f.rounds[8].Load() < 3 || f.rounds[0].Load() < int64(Scale(1000, 15_000)); blocks++ {
				start, tip := time.Now(), honest.Mine(1).Hash.String()
				for _, follower := range followers {
					Eventually(t, "the honest block is accepted", func() bool { return Must(follower.Info(ctx)).Tip == tip })
				}
				slowest = max(slowest, time.Since(start))
			}
			peak := peakMemory(t, d)
			t.Logf("%d honest blocks, the slowest in %v, beside %d false headers; peak memory %d MiB", blocks, slowest, f.rounds[0].Load(), peak>>20)
			if peak > limit || !honest.Host.IsPeer(f.target.ID) {
				t.Error("it took too much memory, or dropped the honest peer")
			}
		})
	}
}
