package sim

import (
	"errors"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/drill/misbehave"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func lastLeaf(n *Node) *chain.Entry {
	leaves := n.Index.RecentLeaves()
	return leaves[len(leaves)-1]
}

func TestTheMostWorkDoesNotSaveAnInvalidChain(t *testing.T) {
	t.Parallel()
	underSiege(t, QuickRegtest(t), nil, func(s *siege) {
		for mode, kind := range map[misbehave.Mode]string{
			misbehave.Inflation: "coinbase", misbehave.DoubleSpend: "double-spend", misbehave.BadSignature: "script",
			misbehave.MissingInput: "origin", misbehave.WrongMerkleRoot: "branch",
		} {
			bad := s.attacker.Attack(mode, misbehave.Options{Size: 20_000, Descendants: 10})
			s.Await(lastLeaf(s.attacker), "fraud", s.all()...)
			if _, finding := s.light.Index.Proofs.Evidence(s.light.Index.Lookup(bad.Hash)); !strings.HasPrefix(finding, kind+":") {
				s.T.Errorf("%s: %s", mode, finding)
			}
			s.AwaitTip(s.honest.Mine(1), s.attacker, s.relay, s.light)
		}
		s.AwaitTip(s.honest.Index.Tip(), s.besieged())
	})
}

func TestALightNodeJudgesALoneCoinbaseItself(t *testing.T) {
	t.Parallel()
	Virtual(t, config.Regtest(), func(net *Net) {
		attacker := net.Full(Misbehaving, NoTopUp)
		light := net.Light(To(net.Accomplices(attacker)...))
		net.Await(attacker.Attack(misbehave.Inflation, misbehave.Options{}), "fraud", light)
	})
}

func TestALargeProofIsStreamed(t *testing.T) {
	t.Parallel()
	Virtual(t, config.Regtest(), func(net *Net) {
		full := net.Full()
		good := full.Mine(1)
		attacker := net.Full(Misbehaving, To(full))
		light := net.Light()
		full.Connect(light)
		net.AwaitTip(good, attacker, light)

		miner := net.Puppet(attacker)
		d := miner.Draft(miner.Learn(net, good))
		d.Header.TxCount, d.Header.Branch, d.Payload = 2, []chainhash.Hash{{}}, make([]byte, 2<<20)
		copy(d.Payload[32:], payload.Entry{End: len(d.Payload) - 48}.Append(nil)) // one record of junk
		bad := Must(attacker.Adversary.Offer(d.Header, nil, miner.Seal(d)))
		net.Await(bad, "fraud", full, light)
		if size, _ := light.Index.Proofs.Evidence(light.Index.Lookup(bad.Hash)); size < 2<<20 {
			net.T.Errorf("the proof has only %d bytes", size)
		}
	})
}

func pruned(n *Node, e *chain.Entry) bool {
	_, err := n.Index.HeaderBytes(n.Index.Lookup(e.Hash))
	_, is := errors.AsType[chain.PrunedError](err)
	return is
}

func TestProofsAboutPrunedBlocksStillVerify(t *testing.T) {
	t.Parallel()
	Virtual(t, QuickRegtest(t), func(net *Net) {
		net.Shortcuts = true
		attacker := net.Full(Misbehaving, NoTopUp)
		good := attacker.Mine(funding)
		light := net.Light(To(net.Accomplices(attacker)[0]))

		// The proof opens the bad block and its parent, and the node has pruned both.
		bad := attacker.Attack(misbehave.MissingInput, misbehave.Options{Descendants: 140})
		net.AwaitTip(lastLeaf(attacker), light)
		Eventually(net.T, "it has pruned", func() bool { return pruned(light, bad) && pruned(light, good) })
		light.Connect(net.Full(To(attacker)))
		net.AwaitTip(good, light)
		if light = light.Restart(); light.Verdict(bad) != "fraud" || pruned(light, bad) {
			net.T.Error("the proof or its header was not kept")
		}
	})
}
