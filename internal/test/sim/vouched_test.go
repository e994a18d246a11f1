package sim

import (
	"context"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/history/messages"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// The honest peer is handed one block in each dispute delay, and between two disputes none is
// under way. That is no reason to take the liar's word.
func TestAWalletIsShownNoPaymentThatItsHonestPeerLacks(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), []Option{NoTopUp}, func(s *stage) {
			light, rogue := s.besideARogue()
			rogue.Filter(HideNothing)
			rogue.Serve(Only(Everything, light))
			rogue.Claim(rogue.Learn(s.Net, s.base))
			w := light.Watch(payee.Script)
			Eventually(s.T, "the wallet is open", func() bool { return w.History() != nil })

			parent := s.base
			for range map[bool]int{false: 2, true: 8}[attack] {
				parent = rogue.MinePadded(parent, Paying, 100_000).Entry
			}
			rogue.Payee = payee.Script
			bad := rogue.MinePadded(parent, Missigned, 100_000)
			s.lead(light, rogue, bad)
			start := time.Now()
			if Within(5*time.Minute, func() bool { return w.Height(bad.Txs[0].TxHash()) > 0 }) {
				s.T.Errorf("after %v the wallet has an invalid payment confirmed at height %d; its honest peer answers, and is at %d",
					time.Since(start), bad.Height, s.honest.Index.Tip().Height)
			}
			s.expect(5*time.Minute, bad, "fraud", light)
		})
	})
}

// A link does not name its block. So a liar can give a block the filter of the rival that it
// replaces. The honest peer has agreed on that link, and must be asked again.
func TestAnAgreementOnOneBranchVouchesForNoOther(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			liar := s.Rogue(s.honest)
			liar.Serve(Everything)
			liar.Filter(HideNothing)
			liar.Payee = payee.Script
			paying := liar.Mine(s.base, Paying)
			last := liar.Mine(paying.Entry, Empty)
			rival := liar.Learn(s.Net, s.mine(s.honest, 1))
			liar.Claim(rival)
			light := s.Light(To(liar))
			s.AwaitTip(rival, light)
			light.Connect(s.honest)
			w := light.Watch(payee.Script)
			time.Sleep(2 * disputeDelay)

			// In the control its filter is just as false, but is not the rival's.
			liar.Filter(func(e *chain.Entry) bool { return e == paying.Entry })
			liar.Host.Handle(p2p.FilterHashes, func(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
				if q := Must(messages.ParseRange(request)); attack && q.Last == paying.Hash {
					request = messages.Range{Last: rival.Hash, Count: q.Count}.Bytes()
				}
				return liar.FilterHashes(ctx, from, request)
			})
			liar.Claim(paying.Entry)
			time.Sleep(time.Second)
			for _, b := range []*Block{paying, last} {
				Must(s.honest.Full.Submit(b.Header, b.Txs))
			}
			Eventually(s.T, "wallets are shown the block", func() bool {
				tip := light.Source.View().Tip
				return tip != nil && leadsTo(paying.Entry, tip)
			})
			shown := time.Now()
			Within(10*time.Minute, func() bool { return w.Height(paying.Txs[0].TxHash()) == paying.Height })
			if lacking := time.Since(shown); lacking > disputeDelay {
				s.T.Errorf("for %v the wallet was shown block %d without its payment, beside an honest witness", lacking, paying.Height)
			}
		})
	})
}

// A fork that nobody but the attacker has must not take the light node's tip, or its wallets, off a
// final block. The control forks above that block.
func TestAWithheldForkTakesNoFinalPaymentFromAWallet(t *testing.T) {
	withControl(t, func(t *testing.T, attack bool) {
		onStage(t, shortWindow(t), []Option{NoTopUp}, func(s *stage) {
			paid, fork := payFrom(s.honest, s.base), s.base
			Check(s.honest.Full.SendTx(paid))
			if s.base = s.mine(s.honest, 1); !attack {
				fork = s.base
			}
			light, rogue := s.besideARogue()
			rogue.Serve(Only(SamplesOnly, light))
			rogue.Claim(rogue.Learn(s.Net, s.base))
			w := light.Watch(payee.Script)
			s.expectAt(w, paid, s.base.Height, historyBound)
			if !Within(2*challengeWindow, func() bool { return light.Light.LastFinal().Hash == s.base.Hash }) {
				s.T.Fatal("the payment is not final")
			}
			s.lead(light, rogue, extend(rogue, rogue.MinePadded(fork, Invented, 100_000), 1))
			if Within(time.Minute, func() bool { return w.Height(paid.TxHash()) != s.base.Height }) {
				s.T.Errorf("the final payment has left the wallet; the honest peer's tip is still its block: %t", s.honest.Index.Tip() == s.base)
			}
		})
	})
}
