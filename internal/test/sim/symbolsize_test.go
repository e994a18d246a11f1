package sim

import (
	"testing"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/drill/misbehave"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

func withSymbols(size int, network *config.Network) *config.Network {
	network.SymbolSize = size
	return network
}

func TestDrillsWithLargerSymbols(t *testing.T) {
	t.Parallel()
	underSiege(t, withSymbols(cmt.TunedParams().SymbolSize, QuickRegtest(t)), nil, func(s *siege) {
		twoLayers := misbehave.Options{Size: 70_000}
		s.AwaitTip(s.attacker.Attack(misbehave.SamplesOnly, twoLayers), s.all()...)

		withheld := s.attacker.Attack(misbehave.Withhold, twoLayers)
		s.Await(withheld, "pending", s.all()...)
		Check(s.attacker.Adversary.Release(withheld))
		s.AwaitTip(withheld, s.all()...)

		s.Await(s.attacker.Attack(misbehave.BadCoding, twoLayers), "incorrect-coding", s.all()...)
		s.Await(s.attacker.Attack(misbehave.BadCoding, misbehave.Options{Layer: new(1)}), "incorrect-coding", s.all()...)
		for _, mode := range []misbehave.Mode{misbehave.Inflation, misbehave.DoubleSpend, misbehave.BadSignature, misbehave.MissingInput, misbehave.WrongMerkleRoot} {
			s.Await(s.attacker.Attack(mode, misbehave.Options{Size: 5000}), "fraud", s.all()...)
		}
		s.AwaitTip(s.honest.Mine(1), s.all()...)
	})
}

func TestTheBadCodeDrillWithLargerSymbols(t *testing.T) {
	t.Parallel()
	if Scale(0, 1) == 0 {
		t.Skip("it runs with SPAR_LONG=1")
	}
	underSiege(t, withSymbols(cmt.TunedParams().SymbolSize, Weak(QuickRegtest(t))), nil, func(s *siege) {
		s.Await(s.attacker.Attack(misbehave.BadCode, misbehave.Options{Size: 5000}), "bad-code", s.all()...)
		s.AwaitTip(s.honest.Mine(1), s.all()...)
	})
}

// The largest symbols, in the tallest tree, make the largest messages.
func TestTheLargestSymbolsFitTheLimits(t *testing.T) {
	t.Parallel()
	Virtual(t, withSymbols(4096, QuickRegtest(t)), func(net *Net) {
		server := net.Full(Misbehaving, NoTopUp)
		client := net.Puppet(server)
		d := client.Draft(client.Index.Tip())
		tree := Must(cmt.Build(client.Index.Params(d.Header.Generations), make([]byte, net.Network.MaxPayload)))
		e := client.Commit(d, tree, net.Network.MaxPayload)
		Must(server.Adversary.Offer(d.Header, nil, tree))

		q := cmt.Query{Parity: make([]int, len(e.Layers())-1)}
		for i := range q.Parity {
			q.Parity[i] = e.Layers()[i+1].K
		}
		requests, answers := make([]samplemsg.Request, samplemsg.MaxBatch), make([]samplemsg.Answer, samplemsg.MaxBatch)
		for i := range requests {
			requests[i] = samplemsg.Request{Block: e.Hash, Query: q}
			answers[i] = samplemsg.Answer{Request: requests[i], Sample: Must(tree.Sample(q))}
		}
		for _, count := range []int{1, samplemsg.MaxBatch} {
			reply := Must(client.Host.Request(net.T.Context(), server.Host.ID(), p2p.Samples, samplemsg.EncodeRequests(requests[:count]...)))
			Check(tree.Commitment().VerifySample(q, Must(samplemsg.ParseReply(reply, count))[count-1]))
		}
		if len(samplemsg.EncodeAnswers(answers...)) > p2p.Forward.MaxRequest || len(samplemsg.EncodeAnswers(answers[0])) > p2p.SampleTopic.MaxSize {
			net.T.Error("its samples cannot be passed on")
		}

		all := make([]int, e.Layers()[0].N)
		for i := range all {
			all[i] = i
		}
		symbols, err := rebuild.Peer(client.Host, server.Host.ID()).Ask(net.T.Context(), e, 0, all)
		if err != nil || len(symbols) != 512 || len(symbols[511]) != 4096 {
			net.T.Errorf("%d symbols came: %v", len(symbols), err)
		}
	})
}
