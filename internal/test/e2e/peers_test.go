package e2e

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/drill/misbehave"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

func TestAFalseProofCostsItsSenderTheConnection(t *testing.T) {
	inTurn(t)
	net := New(t, config.Regtest())
	full := net.Full()
	light := net.Light(To(full))
	tip := full.Mine(1)
	net.AwaitTip(tip, light)
	for reason, body := range map[chain.Reason][]byte{
		chain.IncorrectCoding: (&cmt.IncorrectCodingProof{Symbols: [][]byte{make([]byte, 32)}, Paths: []cmt.MerkleProof{nil}}).Bytes(),
		chain.BadCode:         (&cmt.BadCodeProof{StoppingSet: []int{1, 2}}).Bytes(),
		chain.Fraud:           []byte("trust me"),
	} {
		liar := net.Puppet(full, light)
		Check(liar.Sync.Prove(liar.Learn(net, tip), &chain.Proof{Block: tip.Hash, Reason: reason, Body: body}))
		for _, n := range []*Node{full, light} {
			Eventually(t, "the liar is gone", func() bool { return n.Host.Banned(liar.Host.ID()) && !n.Host.IsPeer(liar.Host.ID()) })
			if n.Verdict(tip) != "available" || len(n.Index.Proofs.Notices(0, 1)) > 0 {
				t.Errorf("a false %v proof was believed", reason)
			}
		}
	}
	if !light.Host.IsPeer(full.Host.ID()) {
		t.Error("the honest nodes fell out")
	}
}

func TestAProofBeforeItsHeaderIsNotLost(t *testing.T) {
	inTurn(t)
	net := New(t, config.Regtest())
	light := net.Light()
	sender := net.Puppet(light)
	var asked atomic.Bool
	sender.Host.Handle(p2p.Headers, func(context.Context, peer.ID, []byte) ([]byte, error) {
		asked.Store(true)
		return nil, errors.New("not yet")
	})
	d := sender.Draft(sender.Index.Tip())
	tree := Must(cmt.BuildMiscoded(sender.Index.Params(d.Header.Generations), nil, 0, 100))
	d.Seal(tree)
	Check(d.Solve(t.Context()))
	decoder := tree.Commitment().NewDecoder()
	for index := range 256 {
		decoder.AddSymbols(0, []int{index}, [][]byte{tree.Symbol(0, index)})
	}
	_, err := decoder.Decode()
	miscoded, _ := errors.AsType[*cmt.IncorrectCodingError](err)
	block := sender.Add(d.Header)
	Check(sender.Sync.Prove(block, &chain.Proof{Block: block.Hash, Reason: chain.IncorrectCoding, Body: miscoded.Proof.Bytes()}))

	Eventually(t, "the light node has looked for the header", asked.Load)
	if light.Verdict(block) != "unknown" {
		t.Fatal("the header came first")
	}
	Eventually(t, "the block is rejected", func() bool {
		sender.Sync.Announce(d.Header)
		return light.Verdict(block) == "incorrect-coding"
	})
}

// A fetch that fails costs the proof, sample or header that was waiting for it.
func TestAFetchSucceedsIfAnotherPeerBringsTheHeaderFirst(t *testing.T) {
	inTurn(t)
	net := New(t, config.Regtest())
	light := net.Light()
	noHeaders := codec.AppendStrings(nil, [][]byte{})
	for i, c := range []struct {
		name               string
		reply              []byte
		refusal            error
		overtaken, fetched bool
	}{
		{"no headers", noHeaders, nil, true, true},
		{"a refusal", nil, errors.New("no"), true, true},
		{"junk", []byte{0xff}, nil, true, false},
		{"no headers from anyone", noHeaders, nil, false, false},
	} {
		slow := net.Puppet(light)
		d := slow.Draft(slow.Index.Tip())
		d.Header.Bitcoin.Version += int32(i) // a block of its own for each case
		slow.Seal(d)
		slow.Host.Handle(p2p.Headers, func(context.Context, peer.ID, []byte) ([]byte, error) {
			if c.overtaken {
				_, _, err := light.Index.Add(d.Header)
				Check(err)
			}
			return c.reply, c.refusal
		})
		e, err := light.Sync.Fetch(t.Context(), slow.Host.ID(), d.Header.Hash())
		if (e != nil) != c.fetched || (err == nil) != c.fetched {
			t.Errorf("%s: got a header: %t, and error %v", c.name, e != nil, err)
		}
	}
}

func TestMalformedRequestsAreRefused(t *testing.T) {
	inTurn(t)
	net := New(t, config.Regtest())
	full := net.Full()
	tip := full.Mine(1)
	server := serverOf(full)
	dialer, random := p2p.NewAnonymous(net.Network, new(p2p.Route)), rand.NewChaCha8([32]byte{})
	for _, p := range protocols {
		for _, size := range []int{0, 15, 40, 63, p.MaxRequest + 1} {
			p.MaxRequest = size // or it might not be sent
			junk := make([]byte, size)
			_, _ = random.Read(junk)
			if _, _, err := dialer.Request(t.Context(), server, p, junk); err == nil {
				t.Errorf("%s accepted %d bytes of junk", p.Name, size)
			}
		}
	}
	if reply, _, err := dialer.Request(t.Context(), server, p2p.Samples, sampleRequest(tip)); err != nil || len(reply) < 256 {
		t.Errorf("a good request failed afterwards: %v", err)
	}
}

func TestMalformedGossipCostsItsSenderTheConnection(t *testing.T) {
	inTurn(t)
	net := New(t, config.Regtest())
	full := net.Full()
	for _, topic := range []p2p.Topic{p2p.HeaderTopic, p2p.ClaimTopic, p2p.ProofTopic, p2p.SampleTopic, p2p.TxTopic} {
		sender := net.Puppet(full)
		if topic == p2p.SampleTopic || topic == p2p.TxTopic {
			Check(sender.Host.Join(topic, func(context.Context, peer.ID, []byte) error { return nil }))
		}
		sent := byte(0)
		Eventually(t, "junk on "+topic.Name+" is punished", func() bool {
			sent++
			sender.Host.Publish(topic, []byte{1, sent})
			return full.Host.Banned(sender.Host.ID())
		})
	}
	net.AwaitTip(full.Mine(1), net.Light(To(full)))
}

// TestSamplingCost has 20 light nodes sample a block with a 1 MiB payload.
func TestSamplingCost(t *testing.T) {
	inTurn(t)
	const formula, lights = 96_320, 20
	net := New(t, config.Regtest())
	full := net.Full(Misbehaving)
	funded := full.Mine(101)
	block := full.Attack(misbehave.SamplesOnly, misbehave.Options{Size: 1 << 20})
	Check(full.Adversary.Release(block))
	var sampleBytes, wireBytes int
	for range lights {
		light := net.Light(To(full), func(s *config.Settings) { s.Trust = funded.Hash.String() })
		net.AwaitTip(block, light)
		receipt := Must(light.Light.Receipt(light.Index.Tip()))
		sampleBytes, wireBytes = sampleBytes+receipt.SampleBytes, wireBytes+receipt.WireBytes
		light.Close()
	}
	t.Logf("payload %d: samples %d bytes, %.3f of the formula; handshakes and framing %d bytes",
		block.PayloadSize, sampleBytes/lights, float64(sampleBytes)/lights/formula, (wireBytes-sampleBytes)/lights)
	if ratio := float64(sampleBytes) / lights / formula; ratio > 1.05 || ratio < 0.95 {
		t.Error("that is not the formula")
	}
}
