package sim

import (
	"bytes"
	"context"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
	"github.com/spar-node/spar/producer"
)

// promisedRate is 128 KiB a second, with 5% to spare for framing.
const promisedRate = 128 << 10 * 105 / 100

// slowNetwork has the default dispute delay.
func slowNetwork(t *testing.T) *config.Network {
	network := QuickRegtest(t)
	network.DisputeDelay, network.ChallengeWindow = time.Minute, 6*time.Minute
	return network
}

// fundHeavy mines an output that any witness spends, and returns a maker of such spends.
func (s *stage) fundHeavy() func(witness int) *payload.Record {
	open := append([]byte{txscript.OP_2, txscript.OP_DATA_32}, bytes.Repeat([]byte{1}, 32)...)
	coin := chaintest.Output(s.coinbase(s.base), 0)
	fund := Must(wallet.Spend([]wallet.Coin{coin}, wire.NewTxOut(coin.Value, open)))
	s.submit(&payload.Record{Tx: btcutil.NewTx(fund), Spends: []payload.Spend{{Height: s.base.Height, Output: *s.coinbase(s.base).TxOut[0]}}})
	spend := payload.Spend{Height: s.base.Height, Position: 1, Output: *fund.TxOut[0]}
	return func(witness int) *payload.Record {
		in := wire.NewTxIn(&wire.OutPoint{Hash: fund.TxHash()}, nil, wire.TxWitness{make([]byte, witness)})
		tx := &wire.MsgTx{Version: 2, TxIn: []*wire.TxIn{in}, TxOut: []*wire.TxOut{wire.NewTxOut(int64(witness), payee.Script)}}
		return &payload.Record{Tx: btcutil.NewTx(tx), Spends: []payload.Spend{spend}}
	}
}

// seal mines a block with one record on the stage's base, and tells nobody.
func (s *stage) seal(record *payload.Record) *Block {
	template := ledger.EmptyTemplate(s.base)
	template.Records = []*payload.Record{record}
	d := producer.NewDraft(s.honest.Index, template, chaintest.Keys[0].Script)
	tree := Must(d.Encode(s.honest.Index))
	d.Seal(tree)
	Check(d.Solve(context.Background()))
	return &Block{Header: d.Header, Tree: tree, Txs: d.Txs()}
}

// submit makes a block with one record the honest peer's tip, and the stage's base.
func (s *stage) submit(record *payload.Record) *Block {
	b := s.seal(record)
	b.Entry = Must(s.honest.Full.Submit(b.Header, b.Txs))
	s.base = b.Entry
	return b
}

// The proof has 10.5 MB. The control has it on a link twice as fast.
func TestTheLargestProofCrossesThePromisedLink(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, slowNetwork(t), []Option{NoTopUp}, func(s *stage) {
			heavy := s.fundHeavy()
			s.submit(heavy(3_000_000))
			light, rogue := s.besideARogue()
			light.Machine.Throttle(map[bool]int{false: 2 * promisedRate, true: promisedRate}[attack])
			bad := s.seal(heavy(3_000_001))
			bad.Entry = rogue.Add(bad.Header)
			rogue.Hold(bad)
			rogue.Serve(Only(Everything, light))
			s.lead(light, rogue, bad)
			s.requireUndone(20*time.Minute, bad, light)
			size, _ := s.honest.Index.Proofs.Evidence(s.honest.Index.Lookup(bad.Hash))
			s.T.Logf("the proof has %d bytes", size)
		})
	})
}

// A second liar disputes the block too. The two offers share the link.
func TestALiarsOfferCrowdsOutNoOther(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, slowNetwork(t), []Option{NoTopUp}, func(s *stage) {
			rogue, second := s.Rogue(), s.Rogue()
			light := s.light(To(rogue, second), fewSamples)
			light.Machine.Throttle(promisedRate)
			second.Claim(second.Learn(s.Net, s.base))
			if !attack {
				second.Say(Status{Holds: holdsAll})
			}
			bad := rogue.MinePadded(s.base, Invented, 3_900_000)
			rogue.Serve(Only(Everything, light))
			s.lead(light, rogue, bad)
			s.requireUndone(20*time.Minute, bad, light)
		})
	})
}

// Nobody lies here. Asking all servers for the whole block would fill the link, and none would finish.
func TestAWalletReadsALargeBlockOnThePromisedLink(t *testing.T) {
	for name, servers := range map[string]int{"control": 1, "eight honest servers": 8} {
		t.Run(name, func(t *testing.T) {
			onStage(t, slowNetwork(t), nil, func(s *stage) {
				paying := s.submit(s.fundHeavy()(3_900_000))
				var others []*Rogue
				for range servers - 1 {
					r := s.Rogue(s.honest)
					tip := r.Learn(s.Net, s.base)
					r.Hold(paying)
					r.Serve(Everything)
					r.Claim(tip)
					r.Say(Status{Tips: []*chain.Entry{tip}})
					others = append(others, r)
				}
				s.Shortcuts = false // which would go around the link
				light := s.light(To(others...), func(c *config.Settings) { c.SampleTimeout = config.Defaults(config.Light).SampleTimeout })
				Eventually(s.T, "all servers are known", func() bool { return len(light.Sync.Servers(light.Index.Tip())) == servers })
				light.Machine.Throttle(promisedRate)
				w, before := light.Watch(payee.Script), light.Machine.Bytes.Load()
				if !Within(45*time.Second, func() bool { return w.Height(paying.Txs[0].TxHash()) == paying.Height }) {
					s.T.Errorf("after 45s and %d MB the wallet has no history: %+v", (light.Machine.Bytes.Load()-before)/1e6, light.Tracker.Rescan())
				}
			})
		})
	}
}

func TestAFullNodeRecoversABlockOnThePromisedLink(t *testing.T) {
	for name, rate := range map[string]int{"control": 8 * promisedRate, "promised": promisedRate} {
		t.Run(name, func(t *testing.T) {
			onStage(t, QuickRegtest(t), []Option{NoTopUp}, func(s *stage) {
				rogue := s.Rogue(s.honest)
				rogue.Serve(func(_ context.Context, ask Ask) bool { return ask.Protocol == p2p.Symbols })
				b := rogue.MinePadded(s.base, Paying, 900_000)
				s.honest.Machine.Throttle(rate)
				rogue.Tell(b, s.honest)
				rogue.Claim(b.Entry)
				s.expect(5*time.Minute, b, "available", s.honest)
			})
		})
	}
}
