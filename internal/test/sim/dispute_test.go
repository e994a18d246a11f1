package sim

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/fullnode"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/internal/test/chaintest"
	"github.com/spar-node/spar/internal/test/memnet"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
	"github.com/spar-node/spar/producer"
)

// A trio is an attacker, an honest full node, and a light node that has dialled both.
type trio struct {
	*Net
	rogue          *Rogue
	honest, victim *Node
	base           *chain.Entry
}

func inTrio(t *testing.T, test func(c *trio)) {
	network := QuickRegtest(t)
	network.DisputeDelay = config.Regtest().DisputeDelay
	Virtual(t, network, func(n *Net) {
		c := &trio{Net: n, honest: n.Full()}
		c.rogue, c.base = n.Rogue(c.honest), Must(c.honest.Producer.Mine(n.T.Context(), chaintest.Keys[0].Script))
		c.victim = n.Light(To(c.honest), To(c.rogue))
		n.AwaitTip(c.base, c.victim)
		test(c)
	})
}

// fool has the victim accept a block that the attacker serves to nobody else.
func (c *trio) fool(kind Kind, size int, policy Policy) *Block {
	b := c.rogue.MinePadded(c.base, kind, size)
	c.rogue.Serve(Only(policy, c.victim))
	c.rogue.Tell(b, c.victim)
	c.rogue.Claim(b.Entry)
	c.Await(b.Entry, "available", c.victim)
	return b
}

func (c *trio) require(bound time.Duration, b *Block, verdict string, nodes ...*Node) {
	c.T.Helper()
	if !Within(bound, func() bool {
		return !slices.ContainsFunc(nodes, func(n *Node) bool { return n.Verdict(b.Entry) != verdict })
	}) {
		c.T.Fatalf("after %v the victim says %s and its peer %s, want %s", bound, c.victim.Verdict(b.Entry), c.honest.Verdict(b.Entry), verdict)
	}
}

func availability(n *Node, e *chain.Entry) api.Availability {
	return Must(Call[api.Availability](n, "getavailability", e.Hash.String()))
}

func stallWhole(ctx context.Context, ask Ask) bool {
	if ask.Protocol != p2p.Samples {
		<-ctx.Done()
	}
	return ask.Protocol == p2p.Samples
}

func TestALoneVictimReturnsToPending(t *testing.T) {
	for name, policy := range map[string]Policy{"refused": SamplesOnly, "stalled": stallWhole} {
		t.Run(name, func(t *testing.T) {
			inTrio(t, func(c *trio) {
				b := c.fool(Paying, 900_000, policy)
				c.require(time.Minute, b, "pending", c.victim, c.honest)
				a := availability(c.victim, b.Entry)
				if c.victim.Index.Tip().Hash != c.base.Hash || a.Final || a.Cause == "" || !slices.Equal(a.DisputedBy, []string{c.honest.Host.ID().String()}) {
					c.T.Errorf("the victim says %+v, %+v", a, a.Samples)
				}
				if _, err := Call[api.Verification](c.victim, "verifytransaction", b.Txs[0].TxHash().String()); err == nil {
					c.T.Error("it vouches for the block's payment")
				}

				c.victim.Kill()
				c.victim = c.victim.Restart(To(c.honest), To(c.rogue))
				if Within(5*time.Minute, func() bool { return c.victim.Verdict(b.Entry) != "pending" }) {
					c.T.Error("a restart ended the doubt")
				}
				c.rogue.Serve(Only(Everything, c.victim))
				c.require(5*time.Minute, b, "available", c.victim, c.honest)
			})
		})
	}
}

// The control: the same attack stands if the honest node is a peer that the victim did not dial.
func TestWithoutAnHonestWitnessTheVictimStaysFooled(t *testing.T) {
	inTrio(t, func(c *trio) {
		c.victim = c.Light(To(c.rogue), func(s *config.Settings) { s.Trust = c.base.Hash.String() })
		c.honest.Connect(c.victim)
		b := c.fool(Paying, 100_000, SamplesOnly)
		time.Sleep(2 * time.Minute)
		c.require(0, b, "available", c.victim)
	})
}

func TestAVictimThatJoinsADayLateReturnsToPending(t *testing.T) {
	inTrio(t, func(c *trio) {
		c.victim.Close()
		b := c.rogue.MinePadded(c.base, Paying, 100_000)
		c.rogue.Serve(Nothing)
		c.rogue.Tell(b, c.honest)
		c.rogue.Claim(b.Entry)
		c.require(time.Minute, b, "pending", c.honest)
		c.Wires.Partition([]*memnet.Host{c.rogue.Machine}, []*memnet.Host{c.honest.Machine}) // which spares a day of pulls
		time.Sleep(24 * time.Hour)
		c.Wires.Heal()

		c.victim = c.Light(To(c.honest), To(c.rogue))
		c.rogue.Serve(Only(SamplesOnly, c.victim))
		c.Await(b.Entry, "available", c.victim)
		c.require(time.Minute, b, "pending", c.victim)
	})
}

func TestABlockServedWholeToTheVictimReachesItsPeer(t *testing.T) {
	for kind, verdict := range map[Kind]string{Empty: "available", Paying: "available", Missigned: "fraud", Invented: "fraud", Miscoded: "incorrect-coding"} {
		t.Run(string(kind), func(t *testing.T) {
			inTrio(t, func(c *trio) {
				b := c.fool(kind, 300_000, Everything)
				c.require(time.Minute, b, verdict, c.honest, c.victim)
				time.Sleep(c.Network.ChallengeWindow + c.Network.DisputeDelay)
				if final := availability(c.victim, b.Entry).Final; final != kind.Valid() || c.victim.Host.BanCount.Load()+c.honest.Host.BanCount.Load() > 0 {
					c.T.Errorf("final: %v, or someone is banned", final)
				}
			})
		})
	}
}

func TestAnOldBlockIsDisputedByANewWitness(t *testing.T) {
	inTrio(t, func(c *trio) {
		c.victim.Close()
		c.victim = c.Light(To(c.rogue), trusting(c.base), fewSamples)
		c.AwaitTip(c.base, c.victim)
		b := c.fool(Missigned, 100_000, Everything)
		tip := b
		for range 140 {
			tip = c.rogue.Mine(tip.Entry, Empty)
		}
		c.rogue.Tell(tip, c.victim)
		c.rogue.Claim(tip.Entry)
		c.AwaitTip(tip.Entry, c.victim)
		time.Sleep(10 * time.Second)
		if _, err := c.victim.Index.HeaderBytes(c.victim.Index.Lookup(b.Hash)); err == nil {
			c.T.Fatal("the header is not pruned")
		}
		c.victim.Connect(c.honest)
		c.require(time.Minute, b, "fraud", c.honest, c.victim)
	})
}

// slowBlocks makes a download take time, which validation does not in a virtual net.
type slowBlocks struct{ fullnode.Source }

func (s slowBlocks) Body(e *chain.Entry) []byte {
	time.Sleep(50 * time.Millisecond)
	return s.Source.Body(e)
}

func TestASyncingPeerOpensNoDispute(t *testing.T) {
	Virtual(t, config.Regtest(), func(n *Net) {
		miner := n.Full()
		miner.Full.Source = slowBlocks{miner.Full.Source}
		tip := miner.Mine(Scale(700, 5000))
		light := n.Light(To(miner), func(s *config.Settings) { s.Trust = tip.Hash.String() })
		n.AwaitTip(tip, light)
		late, start := n.Full(To(miner)), time.Now()
		light.Connect(late)
		if !Within(10*time.Minute, func() bool { return late.Index.Tip().Hash == tip.Hash }) || time.Since(start) < 3*n.Network.DisputeDelay {
			n.T.Fatalf("the sync has taken %v", time.Since(start))
		}
		n.AwaitTip(late.Mine(3), light, miner)
		time.Sleep(time.Minute)
		if disputes := light.Light.Totals().Disputes.Load(); disputes > 0 || len(light.Light.Witnesses()) != 2 {
			n.T.Errorf("%d disputes", disputes)
		}
	})
}

func TestAStaleTipIsAWarning(t *testing.T) {
	for _, regtest := range []bool{false, true} {
		network := QuickRegtest(t)
		network.Regtest = regtest
		Virtual(t, network, func(n *Net) {
			full := n.Full()
			stale := func() bool {
				return slices.ContainsFunc(full.Warnings(), func(w string) bool { return strings.Contains(w, "stale") })
			}
			time.Sleep(79 * time.Minute)
			early := stale()
			time.Sleep(2 * time.Minute)
			late := stale()
			if full.Mine(1); early || late == regtest || stale() {
				n.T.Errorf("regtest: %v; the warning comes early: %v, late: %v, after a block: %v", regtest, early, late, stale())
			}
		})
	}
}

// Bytes after the payload's end are a fault, which must survive the way through an offer.
func TestPaddingIsProvedAfterAnOffer(t *testing.T) {
	for _, at := range []int{0, 300, 16<<10 - 1} {
		onStage(t, QuickRegtest(t), []Option{NoTopUp}, func(s *stage) {
			light, rogue := s.besideARogue()
			rogue.Serve(Only(Everything, light))
			d := producer.NewDraft(rogue.Index, ledger.EmptyTemplate(rogue.Learn(s.Net, s.base)), chaintest.Keys[0].Script)
			tree := Must(cmt.Build(rogue.Index.Params(d.Header.Generations), append(make([]byte, at), 1)))
			h := d.Header
			h.Roots = tree.Commitment().Roots()
			h.Coinbase.AddTxOut(h.CommitmentOutput())
			h.Bitcoin.MerkleRoot = h.MerkleRoot()
			Check(d.Solve(s.T.Context()))
			b := &Block{Entry: rogue.Add(h), Header: h, Tree: tree}
			rogue.Hold(b)
			rogue.Say(Status{Tips: []*chain.Entry{b.Entry}})
			rogue.Claim(b.Entry)
			s.expect(time.Minute, b, "fraud", s.honest, light)
		})
	}
}
