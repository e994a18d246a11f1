package fullnode_test

import (
	"slices"
	"testing"
	"time"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

func TestAnOfferEndsInTheBlockOrAProof(t *testing.T) {
	for name, c := range map[string]struct {
		kind    Kind
		change  func(data []byte) []byte
		verdict string
		banned  bool
	}{
		"valid":              {Paying, slices.Clone[[]byte], "available", false},
		"empty":              {Empty, slices.Clone[[]byte], "available", false},
		"invalid":            {Missigned, slices.Clone[[]byte], "fraud", false},
		"valid, with zeros":  {Paying, func(data []byte) []byte { return slices.Concat(data, make([]byte, 300)) }, "available", false},
		"valid, with a tail": {Paying, func(data []byte) []byte { return slices.Concat(data, []byte{1}) }, "pending", true},
		"valid, cut short":   {Paying, func(data []byte) []byte { return data[1:] }, "pending", true},
		"miscoded":           {Miscoded, slices.Clone[[]byte], "pending", true},
	} {
		t.Run(name, func(t *testing.T) {
			Virtual(t, QuickRegtest(t), func(n *Net) {
				full := n.Full()
				rogue := n.Rogue(full)
				b := rogue.Mine(Must(full.Producer.Mine(n.T.Context(), chaintest.Keys[0].Script)), c.kind)
				_, err := rogue.Host.Request(n.T.Context(), full.Host.ID(), p2p.Offer, slices.Concat(b.Hash[:], c.change(b.Tree.Data())))
				time.Sleep(10 * time.Second)
				if got, banned := full.Verdict(b.Entry), full.Host.Banned(rogue.Host.ID()); got != c.verdict || banned != c.banned || (err != nil) != banned {
					n.T.Errorf("the block is %s, the sender is banned: %v, and the answer is %v", got, banned, err)
				}
			})
		})
	}
}

func TestOfferedPaddingThatIsNotZeroIsProved(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		full := n.Full()
		rogue, light := n.Rogue(full), n.Light(To(full))
		d := rogue.Draft(rogue.Genesis())
		data := append(make([]byte, 1000), 1)
		e := rogue.Commit(d, Must(cmt.Build(rogue.Index.Params(d.Header.Generations), data)), 0)
		Must(rogue.Host.Request(n.T.Context(), full.Host.ID(), p2p.Offer, slices.Concat(e.Hash[:], data)))
		n.Await(e, "fraud", full, light)
	})
}

// sideBlock returns a block beside the node's tip whose fault btcd would not look for yet.
func sideBlock(n *Net, full *Node) (*Rogue, *Block) {
	rogue := n.Rogue(full)
	fork := Must(full.Producer.Mine(n.T.Context(), chaintest.Keys[0].Script))
	full.Mine(2)
	b := rogue.Mine(fork, Missigned)
	rogue.Tell(b, full)
	return rogue, b
}

// No moment is left at which a kill would keep the block, because it is never written.
func TestCrashDuringTheAudit(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		full := n.Full()
		rogue, b := sideBlock(n, full)
		rogue.Serve(Everything)
		rogue.Claim(b.Entry)
		n.Await(b.Entry, "fraud", full)
		if _, err := full.Full.DB.Get(store.Bodies, b.Hash[:]); err == nil || full.Index.State(full.Index.Lookup(b.Hash)).Available {
			n.T.Error("the block was stored before its audit had ended")
		}
	})
}

func TestASideBlockThatFormat1LeftUnauditedIsRejected(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		full := n.Full()
		_, b := sideBlock(n, full)
		Must(full.Full.Ledger.Accept(full.Index.Lookup(b.Hash), b.Txs))
		if full = full.Restart(); full.Verdict(b.Entry) != "available" {
			n.T.Fatal("the control failed: the block does not need the audit")
		}
		var batch store.Batch
		batch.Delete(store.Meta, []byte("audited"))
		Check(full.Full.DB.Write(&batch))
		if full = full.Restart(); full.Verdict(b.Entry) != "fraud" {
			n.T.Errorf("the block is %s", full.Verdict(b.Entry))
		}
	})
}
