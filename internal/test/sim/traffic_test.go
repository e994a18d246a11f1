package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/producer"
)

// A row is one figure of docs/performance.md, and its bound in bytes.
type row struct {
	what  string
	bound int64
}

var (
	joining    = row{"joining 122 empty blocks", 250_000}
	idleDay    = row{"an idle day", 3_000_000}
	emptyBlock = row{"an empty block", 6000}
	smallBlock = row{"a block of 3 kB", 12_000}
	largeBlock = row{"a block of 1 MB", 160_000}
)

// traffic counts on the wire what a light node with four peers moves, on regtest. A block's
// count lasts until it is final.
func traffic(t *testing.T, fullNodes int, idle time.Duration) map[row]int64 {
	bytes, network := make(map[row]int64), config.Regtest()
	network.ChallengeWindow = 30 * time.Second // which changes no count, and saves idle time
	Virtual(t, network, func(n *Net) {
		fulls := []*Node{n.Full()}
		miner := fulls[0]
		tip := miner.Mine(122)
		for i := 1; i < fullNodes; i++ {
			fulls = append(fulls, n.Full(To(fulls[i-1], fulls[i/2])))
			n.AwaitTip(tip, fulls[i])
		}
		time.Sleep(5 * time.Second)
		last := fullNodes - 1
		light := n.Light(To(fulls[1], fulls[last/2], fulls[last-1], fulls[last]), func(s *config.Settings) { s.SampleTimeout = 10 * time.Second })
		var counted int64
		count := func(r row, tip *chain.Entry, method string) {
			n.AwaitTip(tip, light)
			time.Sleep(network.ChallengeWindow + network.DisputeDelay)
			if a := availability(light, tip); !a.Final || a.Method != method {
				n.T.Errorf("%s: %+v", r.what, a.Samples)
			}
			all := light.Machine.Bytes.Load()
			bytes[r], counted = bytes[r]+all-counted, all
		}
		padded := func(size int) *chain.Entry {
			// One payment with an output that any witness spends, and one that spends it.
			script := append([]byte{txscript.OP_2, 32}, slices.Repeat([]byte{1}, 32)...)
			stake := Must(miner.Wallet.Fund(wire.NewTxOut(10_000, script)))
			spend := wire.NewMsgTx(2)
			spend.AddTxIn(wire.NewTxIn(&wire.OutPoint{Hash: stake.TxHash()}, nil, wire.TxWitness{make([]byte, size-600)}))
			spend.AddTxOut(wire.NewTxOut(0, script))
			template := Must(miner.Full.Ledger.Template(true))
			template.Records = Must(miner.Full.Ledger.Records(template.Parent, chaintest.Wrap([]*wire.MsgTx{stake, spend})))
			d := producer.NewDraft(miner.Index, template, miner.Wallet.MiningScript())
			d.Seal(Must(d.Encode(miner.Index)))
			Check(d.Solve(n.T.Context()))
			return Must(miner.Full.Submit(d.Header, d.Txs()))
		}
		count(joining, tip, "empty")
		count(emptyBlock, miner.Mine(1), "empty")
		count(smallBlock, padded(3000), "download")
		const draws = 4 // since the sizes of samples vary
		for range draws {
			count(largeBlock, padded(1_000_000), "samples")
		}
		bytes[largeBlock] /= draws
		if idle > 0 {
			time.Sleep(idle)
			bytes[idleDay] = (light.Machine.Bytes.Load() - counted) * int64(24*time.Hour/idle)
		}

		own, outside := Must(Call[api.NetTotals](light, "getnettotals")), light.Machine.Bytes.Load()
		n.T.Logf("%d bytes on the wire; the node counts %d: %v", outside, own.Sent+own.Received, own.ByPurpose)
		if ratio := float64(own.Sent+own.Received) / float64(outside); ratio < 0.95 || ratio > 1.05 || own.ByPurpose["forwarding"] > 0 {
			n.T.Error("the node's own count is off, or it has forwarded samples of an honest block")
		}
	})
	return bytes
}

func TestALightNodesTraffic(t *testing.T) {
	t.Parallel()
	few := traffic(t, 16, time.Duration(Scale(1, 4))*time.Hour)
	for _, r := range []row{joining, idleDay, emptyBlock, smallBlock, largeBlock} {
		if t.Logf("%s: %d bytes", r.what, few[r]); few[r] > r.bound {
			t.Errorf("that is above %d", r.bound)
		}
	}
	if Scale(0, 1) == 0 {
		return
	}
	many := traffic(t, 64, 0)
	for _, r := range []row{emptyBlock, smallBlock, largeBlock} {
		if t.Logf("%s, among 64 full nodes: %d bytes", r.what, many[r]); many[r] > few[r]*6/5 {
			t.Error("that is over a fifth more")
		}
	}
}

func TestAFullNodeTakesABlockFromItsMempool(t *testing.T) {
	for _, unknown := range []int{0, 10, 1000} {
		t.Run(fmt.Sprint(unknown, " unknown"), func(t *testing.T) {
			onStage(t, QuickRegtest(t), nil, func(s *stage) {
				const payments = 1000
				split := chaintest.Split((&chaintest.Chain{Index: s.honest.Index}).Reward(s.base), payments)
				Check(s.honest.Full.SendTx(split))
				follower := s.Full(To(s.honest))
				s.AwaitTip(s.honest.Mine(1), follower)
				var txs []*wire.MsgTx
				for i := range payments {
					txs = append(txs, chaintest.Split(chaintest.Output(split, i), 2))
				}
				for _, tx := range txs[unknown:] {
					Check(s.honest.Full.SendTx(tx))
				}
				Eventually(s.T, "the payments have spread", func() bool { return follower.Full.Ledger.MempoolCount() == payments-unknown })
				time.Sleep(10 * time.Second)
				for _, tx := range txs[:unknown] {
					Must(s.honest.Full.Ledger.SubmitTx(tx, false))
				}
				before, tip := follower.Machine.Bytes.Load(), s.honest.Mine(1)
				s.AwaitTip(tip, follower)
				time.Sleep(5 * time.Second)
				cost, size := follower.Machine.Bytes.Load()-before, Must(s.honest.Full.Ledger.Block(tip)).SerializeSize()
				if s.T.Logf("%d bytes for a block of %d", cost, size); cost < int64(size/10) != (unknown < payments) {
					s.T.Error("the mempool makes the wrong difference")
				}
			})
		})
	}
}

// The attacker sends a small block whole to the victim, once, and nothing to anyone else.
func TestASmallBlockServedToOneLightNodeReachesItsPeer(t *testing.T) {
	for kind, verdict := range map[Kind]string{Paying: "available", Missigned: "fraud"} {
		inTrio(t, func(c *trio) {
			b := c.fool(kind, 3000, Everything)
			c.rogue.Serve(Nothing)
			c.victim.Kill()
			c.victim = c.victim.Restart(To(c.honest), To(c.rogue))
			if a := availability(c.victim, b.Entry); a.Method != "download" || a.Confidence != 1 {
				c.T.Errorf("the victim says %+v", a.Samples)
			}
			c.require(time.Minute, b, verdict, c.honest, c.victim)
		})
	}
}

func TestASmallBlockThatIsRefusedIsSampled(t *testing.T) {
	inTrio(t, func(c *trio) {
		if a := availability(c.victim, c.fool(Paying, 3000, SamplesOnly).Entry); a.Method != "samples" || a.Count != 35 {
			c.T.Errorf("the victim says %+v", a.Samples)
		}
	})
}

func TestNobodyCanWithholdAnEmptyBlock(t *testing.T) {
	inTrio(t, func(c *trio) {
		c.require(5*time.Second, c.fool(Empty, 0, Nothing), "available", c.honest)
	})
}
