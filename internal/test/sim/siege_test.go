package sim

import (
	"testing"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/drill/misbehave"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A siege is a light node with one honest peer and four malicious ones. The honest
// peer is a hop away from the attacker, behind another honest node.
type siege struct {
	*Net
	attacker, relay, honest, light *Node
	accomplices                    []*Puppet
}

// funding is how many rewards the attacker starts with.
const funding = 10

func underSiege(t *testing.T, network *config.Network, full []Option, play func(*siege)) {
	Virtual(t, network, func(n *Net) {
		n.Shortcuts = true
		s := &siege{Net: n}
		s.attacker = s.Full(Misbehaving, NoTopUp)
		tip := s.attacker.Mine(funding + 1)
		s.relay = s.Full(append(full, To(s.attacker))...)
		s.honest = s.Full(append(full, To(s.relay))...)
		s.accomplices = s.Accomplices(s.attacker)
		s.light = s.besieged()
		s.AwaitTip(tip, s.all()...)
		play(s)
	})
}

// besieged starts a light node, which trusts the blocks that fund the attacker.
func (s *siege) besieged() *Node {
	return s.Light(To(s.accomplices...), To(s.honest), s.pastFunding)
}

func (s *siege) pastFunding(c *config.Settings) {
	c.Trust = s.attacker.Index.Tip().Ancestor(funding).Hash.String()
}

func (s *siege) all() []*Node { return []*Node{s.relay, s.honest, s.light} }

func TestSamplesAloneRebuildABlock(t *testing.T) {
	t.Parallel()
	underSiege(t, withoutDisputes(t), []Option{NoTopUp}, func(s *siege) {
		block := s.attacker.Attack(misbehave.SamplesOnly, misbehave.Options{Size: 30_000})

		// The control: one light node's samples are too few, and nothing else helps.
		s.Await(block, "available", s.light)
		s.Await(block, "pending", s.relay, s.honest)

		// Half forward to each full node, which must pool what they get.
		for i := range 24 {
			s.Light(To([]*Node{s.honest, s.relay}[i%2]), s.pastFunding)
		}
		s.AwaitTip(block, s.all()...)
		if Must(s.honest.Full.Ledger.Block(s.honest.Index.Tip())).BlockHash() != block.Hash {
			s.T.Error("another block is stored")
		}
	})
}

func TestWithTopUpOneLightNodeIsEnough(t *testing.T) {
	t.Parallel()
	underSiege(t, QuickRegtest(t), nil, func(s *siege) {
		block := s.attacker.Attack(misbehave.SamplesOnly, misbehave.Options{Size: 100_000})
		s.AwaitTip(block, s.all()...)

		// The rebuilt block is served in turn, with the attacker gone.
		s.attacker.Close()
		s.AwaitTip(block, s.Light(To(s.honest)), s.Full(To(s.honest)))
	})
}

func TestWithheldBlocksPendUntilReleased(t *testing.T) {
	t.Parallel()
	underSiege(t, QuickRegtest(t), nil, func(s *siege) {
		for layer := range 3 {
			before := s.light.Index.Tip()
			block := s.attacker.Attack(misbehave.Withhold, misbehave.Options{Layer: &layer, Size: 65_000})
			top := s.attacker.Mine(2)
			s.Await(block, "pending", s.all()...)
			s.Await(top, "pending", s.all()...)
			if s.light.Index.Tip() != before {
				s.T.Fatalf("layer %d: the light node moved", layer)
			}
			s.AwaitTip(s.honest.Mine(1), s.all()...) // less work, but available

			Check(s.attacker.Adversary.Release(block))
			s.AwaitTip(top, s.all()...)
		}
	})
}

func TestMiscodedBlocksAreRejectedEverywhere(t *testing.T) {
	t.Parallel()
	underSiege(t, QuickRegtest(t), nil, func(s *siege) {
		good := s.attacker.Index.Tip()
		var tops []*chain.Entry
		for layer := range 7 {
			for _, symbol := range []string{"data", "parity"} {
				block := s.attacker.Attack(misbehave.BadCoding, misbehave.Options{Layer: &layer, Size: 1 << 20, Symbol: symbol, Descendants: 1})
				top := lastLeaf(s.attacker)
				s.Await(top, "incorrect-coding", s.all()...)
				size, _ := s.light.Index.Proofs.Evidence(s.light.Index.Lookup(block.Hash))
				if s.T.Logf("layer %d, %s: a proof of %d bytes", layer, symbol, size); size > 13_000 || len(block.Layers()) != 7 {
					s.T.Errorf("that is too large for a payload of %d bytes", block.PayloadSize)
				}
				tops = append(tops, top)
			}
		}
		s.AwaitTip(good, s.all()...)

		// Whoever joins late or restarts knows of every proof by the time it is synced.
		for _, n := range []*Node{s.besieged(), s.Full(To(s.honest)), s.light.Restart(To(s.accomplices...))} {
			Eventually(s.T, "it is synced", n.Role.Synced)
			for _, top := range tops {
				if got := n.Verdict(top.Parent); got != "incorrect-coding" {
					s.T.Fatalf("a synced %s node says %s", n.Settings.Role, got)
				}
			}
			s.AwaitTip(good, n) // the accomplices can keep it pending for a few retries
		}
	})
}

// The control for the test above: sampling cannot catch miscoding.
func TestWithoutAnHonestPeerMiscodingFoolsALightNode(t *testing.T) {
	t.Parallel()
	Virtual(t, config.Regtest(), func(net *Net) {
		attacker := net.Full(Misbehaving, NoTopUp)
		light := net.Light(To(net.Accomplices(attacker)...))
		net.AwaitTip(attacker.Attack(misbehave.BadCoding, misbehave.Options{}), light)
	})
}

func TestABadCodeIsReplaced(t *testing.T) {
	t.Parallel()
	underSiege(t, Weak(QuickRegtest(t)), nil, func(s *siege) {
		fork := s.attacker.Index.Tip()
		apart := s.Full(To(s.honest))
		s.AwaitTip(fork, apart)
		apart = apart.Restart()

		bad := s.attacker.Attack(misbehave.BadCode, misbehave.Options{Size: 30_000})
		s.Await(bad, "bad-code", s.all()...)
		next := s.honest.Mine(1)
		if next.Parent.Hash != fork.Hash || fork.Generations[0] != 0 || next.Generations[0] != 1 || next.Generations[1] != 0 {
			s.T.Fatalf("the next block has generations %v", next.Generations)
		}
		s.AwaitTip(next, s.relay, s.light, s.besieged(), s.Full(To(s.honest)))

		// A longer branch that never heard of the proof undoes the change, and the next
		// honest block makes it again.
		old := apart.Mine(3)
		apart.Connect(s.honest)
		s.AwaitTip(old, s.all()...)
		renewed := s.honest.Mine(2)
		if old.Generations[0] != 0 || renewed.Parent.Generations[0] != 1 || renewed.Generations[0] != 1 {
			s.T.Fatalf("generations %v, then %v", old.Generations, renewed.Generations)
		}
		s.AwaitTip(renewed, apart, s.light, s.besieged(), s.Full(To(s.honest)))

		// The stopping set is replayed against honest blocks. It verifies for those with
		// the old code, which the light node must then win back.
		replayer := s.Puppet(s.light, s.honest)
		replayer.Learn(s.Net, renewed)
		proofs, _ := s.honest.Index.Proofs.Challenges(s.honest.Index.Lookup(bad.Hash))
		proofs[0].Layer = 0
		replay := func(block *chain.Entry) {
			Check(replayer.Sync.Prove(replayer.Learn(s.Net, block), &chain.Proof{Block: block.Hash, Reason: chain.BadCode, Body: proofs[0].Bytes()}))
		}
		for _, block := range []*chain.Entry{old.Ancestor(5), fork, old} {
			replay(block)
			Eventually(s.T, "the light node has answered the replay", func() bool {
				proofs, answered := s.light.Index.Proofs.Challenges(s.light.Index.Lookup(block.Hash))
				return len(proofs) == 1 && answered == 1
			})
		}
		replay(renewed)
		Eventually(s.T, "the replayer is banned", func() bool { return s.light.Host.Banned(replayer.Host.ID()) })
		s.AwaitTip(renewed, s.relay, s.honest, s.light, s.besieged())
		s.Await(bad, "bad-code", s.all()...)

		// Releasing the set makes the block available after all.
		Check(s.attacker.Adversary.Release(bad))
		s.Await(bad, "available", s.all()...)
	})
}
