package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// payee is a script that no reward goes to.
var payee = chaintest.Keys[1]

// payFrom returns a payment to the payee, out of a block's reward.
func payFrom(full *Node, block *chain.Entry) *wire.MsgTx {
	coin := chaintest.Output(Must(full.Index.Header(block)).Coinbase, 0)
	return Must(wallet.Spend([]wallet.Coin{coin}, wire.NewTxOut(coin.Value-1000, payee.Script)))
}

func (s *stage) mine(full *Node, blocks int) (tip *chain.Entry) {
	for range blocks {
		tip = Must(full.Producer.Mine(s.T.Context(), chaintest.Keys[0].Script))
	}
	return tip
}

func (s *stage) coinbase(e *chain.Entry) *wire.MsgTx { return Must(s.honest.Index.Header(e)).Coinbase }

func (s *stage) expectAt(w *Watcher, tx *wire.MsgTx, height int32, bound time.Duration) {
	s.T.Helper()
	if !Within(bound, func() bool { return w.History() != nil && w.Height(tx.TxHash()) == height }) {
		s.T.Fatalf("after %v the transaction is at height %d, not %d, in a history of %d", bound, w.Height(tx.TxHash()), height, len(w.History()))
	}
}

func TestAWalletFollowsItsPaymentsOnBothRoles(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		old := payFrom(s.honest, s.base)
		Check(s.honest.Full.SendTx(old))
		paidIn := s.mine(s.honest, 1)
		s.base = s.mine(s.honest, 140) // so that the light node prunes that header
		light := s.light()
		Eventually(s.T, "the header is pruned", func() bool { return light.Index.Pruner.Pruned(light.Index.Lookup(paidIn.Hash)) })
		if bytes := light.NetTotals().ByPurpose["filters"]; bytes > 0 {
			s.T.Errorf("without a wallet the node has moved %d bytes of filters", bytes)
		}
		watchers := []*Watcher{light.Watch(payee.Script), s.honest.Watch(payee.Script)}
		expect := func(tx *wire.MsgTx, height int32) {
			s.T.Helper()
			for _, w := range watchers {
				s.expectAt(w, tx, height, 5*time.Second)
			}
		}
		expect(old, paidIn.Height)

		spend := Must(wallet.Spend([]wallet.Coin{chaintest.Output(old, 0)}, wire.NewTxOut(old.TxOut[0].Value-1000, chaintest.Keys[0].Script)))
		Check(light.Daemon.Send(s.T.Context(), spend))
		expect(spend, 0)
		rival := s.Full(To(s.honest))
		s.AwaitTip(s.base, rival)
		rival = rival.Restart()
		spentIn := s.mine(s.honest, 1)
		for range 30 {
			if time.Sleep(100 * time.Millisecond); watchers[0].Height(spend.TxHash()) < 0 {
				s.T.Fatal("the payment vanished on its way into a block")
			}
		}
		expect(spend, spentIn.Height)

		// A longer chain spends the coin otherwise.
		other := Must(wallet.Spend([]wallet.Coin{chaintest.Output(old, 0)}, wire.NewTxOut(old.TxOut[0].Value-9000, chaintest.Keys[0].Script)))
		branch := &chaintest.Chain{Index: rival.Index, Ledger: rival.Full.Ledger}
		branch.Mine(branch.Mine(rival.Index.Tip()), other)
		tip := s.mine(rival, 1)
		rival.Connect(s.honest)
		s.AwaitTip(tip, s.honest, light)
		expect(other, tip.Height-1)
		expect(spend, -1)

		watchers[0].Stop()
		time.Sleep(time.Second)
		before := light.NetTotals().ByPurpose
		Check(s.honest.Full.SendTx(payFrom(s.honest, paidIn)))
		time.Sleep(5 * time.Second)
		s.AwaitTip(s.mine(s.honest, 2), light)
		time.Sleep(time.Minute)
		if after := light.NetTotals().ByPurpose; after["filters"] != before["filters"] || after["transactions"] != before["transactions"] {
			s.T.Errorf("with its wallet closed, the node's traffic has gone from %v to %v", before, after)
		}
	})
}

// hiders starts rogues that hold a chain with a payment, and leave that block out of their filters.
// The honest node has the chain too.
func (s *stage) hiders(count int) (rogues []*Rogue, paying *Block) {
	miner := s.Rogue(s.honest)
	miner.Serve(Everything)
	paying = miner.Mine(s.base, Paying)
	last := miner.Mine(miner.Mine(paying.Entry, Empty).Entry, Empty)
	miner.Claim(last.Entry)
	miner.Say(Status{Tips: []*chain.Entry{last.Entry}})
	s.AwaitTip(last.Entry, s.honest)
	for range count {
		r := s.Rogue(s.honest)
		tip := r.Learn(s.Net, last.Entry)
		r.Hold(paying)
		r.Serve(Everything)
		r.Claim(tip)
		r.Say(Status{Tips: []*chain.Entry{tip}})
		r.Filter(func(e *chain.Entry) bool { return e.Hash == paying.Hash })
		rogues = append(rogues, r)
	}
	return rogues, paying
}

func TestOneHonestPeerCompletesAHistory(t *testing.T) {
	for _, honest := range []string{"absent", "present", "late"} {
		t.Run(honest, func(t *testing.T) {
			onStage(t, QuickRegtest(t), nil, func(s *stage) {
				liars, paying := s.hiders(4)
				options := []Option{To(liars...)}
				if honest == "present" {
					options = append(options, To(s.honest))
				}
				light := s.Light(options...)
				w := light.Watch(chaintest.Keys[0].Script)
				if honest != "present" {
					s.expectAt(w, s.coinbase(s.honest.Index.Tip()), s.honest.Index.Tip().Height, 20*time.Second)
					time.Sleep(time.Minute)
					s.expectAt(w, paying.Txs[0], -1, 0)
				}
				switch honest {
				case "absent":
					return
				case "late":
					light = light.Restart(To(liars...), To(s.honest))
					w = light.Watch(chaintest.Keys[0].Script)
				}
				s.expectAt(w, paying.Txs[0], paying.Height, 20*time.Second)
				if !Within(20*time.Second, func() bool {
					return !slices.ContainsFunc(liars, func(r *Rogue) bool { return !light.Host.Banned(r.Host.ID()) })
				}) || light.Host.Banned(s.honest.Host.ID()) {
					s.T.Errorf("%d peers are banned, and should be the four liars", light.Host.BanCount.Load())
				}
				if revision := light.Source.View().Revision; revision > 0 != (honest == "late") {
					s.T.Errorf("the revision is %d", revision)
				}
			})
		})
	}
}

// The honest peer joins a wallet that is running, which has to take back what it has said.
func TestALateHonestPeerRevisesARunningWallet(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		liars, paying := s.hiders(1)
		light := s.Light(To(liars...))
		w := light.Watch(chaintest.Keys[0].Script)
		time.Sleep(30 * time.Second)
		s.expectAt(w, paying.Txs[0], -1, 0)
		light.Connect(s.honest)
		s.expectAt(w, paying.Txs[0], paying.Height, 20*time.Second)
	})
}

func TestWalletsWaitForThePeersToVouch(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), []Option{NoTopUp}, func(s *stage) {
			r := s.Rogue(s.honest)
			r.Filter(HideNothing)
			light := s.light(To(r), AlwaysSampling, fewSamples)
			w := light.Watch(chaintest.Keys[0].Script)
			kind := Paying
			if attack {
				kind = Missigned
			}
			block := r.Mine(s.base, kind)
			r.Serve(Only(Everything, light))
			r.Claim(block.Entry)
			r.Tell(block, light)
			s.expect(5*time.Second, block, "available", light)
			shown := Within(2*time.Minute, func() bool { return w.Height(block.Txs[0].TxHash()) > 0 })
			if shown == attack || shown && s.honest.Verdict(block.Entry) != "available" {
				s.T.Errorf("shown is %t, and the honest peer says %s", shown, s.honest.Verdict(block.Entry))
			}
		})
	})
}

// discovering returns a network whose nodes discover their peers.
func discovering(network *config.Network) *config.Network {
	network.Regtest, network.PrivateAddresses = false, true
	return network
}

// remove does as a light node's warning says.
func (s *stage) remove(light *Node, r *Rogue) {
	s.T.Helper()
	if got := blamed(light); !slices.Equal(got, []string{r.Host.ID().String()}) {
		s.T.Fatalf("the warnings blame %v: %q", got, light.Warnings())
	}
	Must(Call[*struct{}](light, "addnode", r.Host.ID().String(), "remove"))
}

func TestOnlyANamedPeerHoldsUpAWallet(t *testing.T) {
	for name, hinder := range map[string]func(*Rogue){
		"silent":     func(r *Rogue) { r.Silence(time.Hour) },
		"holds none": func(r *Rogue) { r.Say(Status{Holds: HideNothing}) },
		"stalls its filters": func(r *Rogue) {
			r.Say(Status{Holds: holdsAll})
			r.Host.Handle(p2p.FilterHashes, stall)
		},
		"has no filters": func(r *Rogue) { r.Say(Status{Holds: holdsAll}) },
	} {
		for _, named := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", named: ", named), func(t *testing.T) {
				onStage(t, discovering(QuickRegtest(t)), nil, func(s *stage) {
					r := s.Rogue(s.honest)
					r.Claim(r.Learn(s.Net, s.base))
					light := s.light()
					if named {
						light.Host.AddPeer(Must(light.Settings.ParsePeer(r.Address())))
					}
					Eventually(s.T, "both are witnesses", func() bool { return len(light.Light.Witnesses()) == 2 })
					w := light.Watch(chaintest.Keys[0].Script)
					s.expectAt(w, s.coinbase(s.base), s.base.Height, 10*time.Second)
					hinder(r)
					for round := range 2 {
						tip := s.mine(s.honest, 1)
						time.Sleep(20 * time.Second)
						s.expectAt(w, s.coinbase(s.base), s.base.Height, 0)
						if named && round == 0 && name != "has no filters" {
							time.Sleep(30 * s.Network.DisputeDelay)
							s.expectAt(w, s.coinbase(tip), -1, 0)
							s.remove(light, r)
						}
						s.expectAt(w, s.coinbase(tip), tip.Height, 7*s.Network.DisputeDelay)
					}
				})
			})
		}
	}
}
