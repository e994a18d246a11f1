package wallet_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// walk finds a wallet's confirmed coins the slow way.
func (n *node) walk(w *wallet.Wallet, from int32) map[wire.OutPoint]int64 {
	coins := map[wire.OutPoint]int64{}
	for _, e := range n.Index.Tip().Path(from, 1000) {
		for _, tx := range Must(n.Ledger.Block(e)).Transactions[1:] {
			for _, in := range tx.TxIn {
				delete(coins, in.PreviousOutPoint)
			}
			for i, out := range tx.TxOut {
				if a, _, err := w.Describe(n.t.Context(), out.PkScript); Must(a, err).Mine {
					coins[wire.OutPoint{Hash: tx.TxHash(), Index: uint32(i)}] = out.Value
				}
			}
		}
	}
	return coins
}

func TestTheIndexAgreesWithTheChainWhateverHappens(t *testing.T) {
	t.Parallel()
	for seed := range Scale(2, 40) {
		n, random := newNode(t), rand.New(rand.NewPCG(uint64(seed), 0))
		n.set(func(q *quirks) { q.light = seed%2 == 1 })
		w := n.funded("a")
		base, paid := n.Extend(n.Index.Tip(), 30), map[int64]bool{}
		var last *wallet.Funded
		for step := range 60 {
			switch tip := n.Index.Tip(); random.IntN(8) {
			case 0:
				Check(n.Send(t.Context(), n.gift(coin, n.script(w, wallet.Kind(step%2)))))
			case 1, 2:
				if f, err := w.Pay(t.Context(), paying(1e7+int64(step)), wallet.Note{}); !errors.Is(err, wallet.ErrFunding) {
					last, paid[1e7+int64(step)] = Must(f, err), true
				}
			case 3:
				if last != nil {
					_, _, _ = w.BumpFee(t.Context(), last.Tx.TxHash(), wallet.Bump{}) // it may be mined or bumped
				}
			case 4, 5:
				n.mine()
			case 6:
				if n.mine(); tip != base {
					n.undo(tip.Ancestor(max(base.Height+1, tip.Height-random.Int32N(14))))
				}
			case 7:
				n.restart()
				w = n.wallet("a")
			}
			Must(w.Balances(t.Context()))
		}
		Eventually(t, "every payment is mined", func() bool {
			n.mine()
			mined := 0
			Check(w.History(t.Context(), false, func(tx *wallet.Transaction) bool {
				if tx.Confirmations > 0 && paid[tx.Tx.TxOut[0].Value] {
					mined++
				}
				return true
			}))
			return mined == len(paid) && len(n.pool()) == 0
		})
		got := map[wire.OutPoint]int64{}
		for _, c := range Must(w.Unspent(t.Context())) {
			got[c.Point] = c.Value
		}
		if want := n.walk(w, 105); !maps.Equal(got, want) || len(paid) == 0 {
			t.Errorf("seed %d: after %d payments the wallet has %v, and the chain %v", seed, len(paid), got, want)
		}
	}
}

func TestAWalletReadsEachBlockOnce(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	reads := func(what string, trusted int64, want int) {
		t.Helper()
		n.wantBalance(n.wallet("a"), trusted, 0)
		if got := n.count(&n.asked, 0); got != want {
			t.Fatalf("%s: %d blocks have been read, want %d", what, got, want)
		}
	}
	n.funded("a")
	reads("none from before its birth", 2*coin, 1)
	tip := n.Extend(n.Index.Tip(), 10)
	reads("new blocks", 2*coin, 11)
	n.restart()
	reads("a restart", 2*coin, 11)
	n.set(func(q *quirks) { q.lag = 11 })
	reads("a tip that lags", 0, 11)
	n.set(func(q *quirks) { q.lag = 0 })
	reads("and catches up", 2*coin, 11)
	n.stop()
	n.undo(tip.Parent)
	Check(n.start())
	reads("a reorganisation", 2*coin, 14)
}

func TestASlowOrMistakenNodeHoldsNothingUp(t *testing.T) {
	n := &node{t: t, Chain: chaintest.New(t, config.Full), quirks: quirks{light: true}}
	n.Extend(n.Index.Tip(), 104)
	Check(n.start())
	if _, err := os.Stat(n.DB.KeyFile("wallet.json")); err == nil || n.count(&n.users, 0) > 0 {
		t.Fatal("there is a wallet that nobody asked for")
	}
	w := Must(n.Find("", false))
	script := n.script(w, wallet.Segwit)
	n.set(func(q *quirks) { q.blind = true })
	n.Mine(n.Index.Tip(), n.gift(coin, script))
	n.wantBalance(w, 0, 0)
	n.set(func(q *quirks) { q.blind, q.revision = false, 1 })
	n.wantBalance(w, coin, 0)

	// The first call waits for a node that is about to have a tip.
	n.stop()
	n.patience = time.Hour
	n.set(func(q *quirks) { q.noTip = true })
	Check(n.start())
	var calling sync.WaitGroup
	calling.Go(func() {
		if _, err := n.Default().Fund(wire.NewTxOut(1000, elsewhere)); err != nil {
			t.Error(err)
		}
	})
	Eventually(t, "the wallet follows the chain", func() bool { return n.count(&n.users, 0) > 0 })
	n.set(func(q *quirks) { q.noTip = false })
	n.Index.Changed.Fire()
	calling.Wait()

	n.patience = 20 * time.Millisecond
	n.set(func(q *quirks) { q.noTip = true })
	n.restart()
	w = n.Default()
	n.wantBalance(w, coin, 0)
	stall := make(chan struct{})
	n.set(func(q *quirks) { q.stall = stall })
	n.Mine(n.Index.Tip(), n.gift(coin, script))
	n.set(func(q *quirks) { q.noTip = false })
	n.wantBalance(w, coin, 0)
	if _, err := w.Send(wire.NewTxOut(1000, elsewhere)); !errors.Is(err, wallet.ErrBehind) || Must(w.Info(t.Context())).Scan == nil {
		t.Errorf("a payment during a scan: %v", err)
	}
	close(stall)
	Eventually(t, "the scan ends", func() bool {
		info := Must(w.Info(t.Context()))
		return info.Scan == nil && info.Mine.Trusted == 2*coin
	})
	if n.stop(); n.count(&n.users, 0) != 0 {
		t.Error("the chain is still in use")
	}
}

func TestHearsayCannotHideOrFeignCoins(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	w := n.funded("a")
	n.set(func(q *quirks) { q.light = true })
	says := func(txs ...*wire.MsgTx) { n.set(func(q *quirks) { q.hearsay = txs }) }

	// The control: with its signatures, a spend by another copy of the wallet counts.
	signed := Must(w.Fund(wire.NewTxOut(3*coin/2, elsewhere)))
	says(signed)
	n.wantBalance(w, signed.TxOut[1].Value, 0)
	forged := signed.Copy()
	forged.TxOut[1].Value = 1000 * coin
	says(forged)
	n.wantBalance(w, 2*coin, 0)

	gift := n.gift(coin, n.script(w, wallet.Segwit))
	says(gift)
	if n.wantBalance(w, 2*coin, coin); !n.record(w, gift).Unverified {
		t.Error("the payment is not marked")
	}
	says()
	n.wantBalance(w, 2*coin, 0)
	wantError(t, errorOf(w.Transaction(t.Context(), gift.TxHash(), false)), "non-wallet")
}

// BenchmarkWallet shows what calls cost as the chain and the wallet's coins grow tenfold.
func BenchmarkWallet(b *testing.B) {
	for _, size := range []struct{ blocks, coins int }{{300, 300}, {3000, 300}, {3000, 3000}} {
		n := newNode(b)
		w := n.funded("a")
		script := n.script(w, wallet.Segwit)
		for n.Index.Tip().Height < int32(size.blocks) {
			if int(n.rewards)*20 > size.coins {
				n.Mine(n.Index.Tip())
				continue
			}
			scripts := make([][]byte, 20)
			for i := range scripts {
				scripts[i] = script
			}
			n.Mine(n.Index.Tip(), n.gift(coin, scripts...))
		}
		Must(w.Balances(b.Context()))
		name := fmt.Sprintf("blocks=%d/coins=%d", size.blocks, size.coins)
		b.Run("balance/"+name, func(b *testing.B) {
			for b.Loop() {
				Must(w.Balances(b.Context()))
			}
		})
		b.Run("send/"+name, func(b *testing.B) {
			for b.Loop() {
				n.pay(w, 1000)
				b.StopTimer()
				n.mine()
				Must(w.Balances(b.Context()))
				b.StartTimer()
			}
		})
	}
}
