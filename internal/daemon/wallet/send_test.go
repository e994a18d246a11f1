package wallet_test

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func (n *node) dropIndex() {
	var batch store.Batch
	Check(n.DB.Each(store.Wallets, nil, func(key, _ []byte) error {
		batch.Delete(store.Wallets, key)
		return nil
	}))
	Check(n.DB.Commit(&batch))
}

func TestAPaymentIsOfferedUntilItIsSettled(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	w := n.funded("a")
	n.set(func(q *quirks) { q.sendErr = errNoPeers })
	first := n.pay(w, coin/2)
	if n.record(w, first.Tx).OfferFailure == nil || n.holds(first.Tx) {
		t.Fatal("the payment was taken")
	}
	n.wantBalance(w, 3*coin/2-first.Fee, 0)

	// It outlasts the index, in a wallet that nobody loads.
	Check(n.Unload("a", new(false)))
	n.stop()
	n.dropIndex()
	n.set(func(q *quirks) { q.sendErr = nil })
	Check(n.start())
	n.awaitOffer(first.Tx)

	Check(n.Load("a", nil))
	w = n.wallet("a")
	second := n.pay(w, 5*coin/4) // with the first one's change
	block := n.mine()
	n.Extend(block, 12)
	filed := func() bool {
		return strings.Contains(string(Must(os.ReadFile(n.DB.KeyFile("wallets/a.json")))), "payments")
	}
	if n.record(w, second.Tx).Confirmations != 13 || filed() {
		t.Fatal("the payments are not settled")
	}
	n.restart()
	Check(n.Load("a", nil))
	n.undo(block) // deeper than the mempool takes transactions back from
	n.awaitOffer(second.Tx)
	if n.wantBalance(n.wallet("a"), coin/4-first.Fee-second.Fee, 0); !filed() {
		t.Error("the file lacks the payments that were undone")
	}
}

func TestAPaymentFollowsTheFateOfItsCoins(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	w := n.funded("a")
	gift := n.gift(3*coin, n.script(w, wallet.Segwit))
	block := n.Mine(n.Index.Tip(), gift)
	paid := n.pay(w, 7*coin/2)
	n.Extend(n.mine(), 11)
	n.wantBalance(w, 3*coin/2-paid.Fee, 0)
	n.undo(block)
	n.awaitOffer(paid.Tx) // after the gift, which only the wallet still has

	// The giver takes it back, in a transaction that has none of the wallet's scripts.
	theft := chaintest.Split(n.Reward(n.Index.Tip().Ancestor(n.rewards)), 2)
	n.Mine(n.Index.Tip(), theft)
	n.mine()
	n.wantBalance(w, 2*coin, 0)
	if got := n.record(w, paid.Tx).Confirmations; got != -2 {
		t.Errorf("the payment has %d confirmations", got)
	}
	wantError(t, errorOf(w.Transaction(t.Context(), theft.TxHash(), true)), "non-wallet")
}

func TestARefusedOrAbandonedPaymentFreesItsCoins(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	w := n.funded("a")
	wantError(t, errorOf(w.Send(wire.NewTxOut(coin, []byte{txscript.OP_TRUE, txscript.OP_TRUE}))), wallet.ErrRefused.Error())
	n.set(func(q *quirks) { q.sendErr = errNoPeers })
	n.restart()
	w = n.wallet("a")
	n.wantBalance(w, 2*coin, 0)

	stuck := n.pay(w, 3*coin/2)
	Check(w.Abandon(t.Context(), stuck.Tx.TxHash()))
	n.set(func(q *quirks) { q.sendErr = nil })
	n.restart()
	w = n.wallet("a")
	n.wantBalance(w, 2*coin, 0)
	sent := n.pay(w, 1000)
	if wantError(t, w.Abandon(t.Context(), sent.Tx.TxHash()), "not eligible"); len(n.pool()) != 1 {
		t.Errorf("the mempool has %d transactions", len(n.pool()))
	}
}

// beforePowerCut returns a function that stops the wallets, and takes back what they have since
// written to the index, unless the database has counted a commit.
func (n *node) beforePowerCut() (cut func()) {
	var index store.Batch
	Check(n.DB.Each(store.Wallets, nil, func(key, value []byte) error {
		index.Put(store.Wallets, key, value)
		return nil
	}))
	commits := func() string { return string(Must(os.ReadFile(filepath.Join(n.Dir, "store", "COMMITS")))) }
	before := commits()
	return func() {
		if n.stop(); commits() == before {
			n.dropIndex()
			Check(n.DB.Commit(&index))
		}
	}
}

func TestAPowerCutRevivesNoAbandonedPayment(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	w := n.funded("a")
	n.set(func(q *quirks) { q.sendErr = errNoPeers })
	abandoned, kept := n.pay(w, coin/2), n.pay(w, coin/4)
	cut := n.beforePowerCut()
	Check(w.Abandon(t.Context(), abandoned.Tx.TxHash()))
	cut()
	n.set(func(q *quirks) { q.sendErr = nil })
	Check(n.start())
	if n.awaitOffer(kept.Tx); n.holds(abandoned.Tx) {
		t.Error("the abandoned payment was sent")
	}
}

func TestOneOfAPaymentAndItsReplacementsCounts(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	w := n.funded("a")
	bump := func(f *wallet.Funded, rate *int64) (*wallet.Funded, error) {
		next, oldFee, err := w.BumpFee(t.Context(), f.Tx.TxHash(), wallet.Bump{FeeRate: rate})
		if err == nil && (oldFee != f.Fee || next.Fee <= f.Fee || !n.holds(next.Tx) || n.holds(f.Tx)) {
			t.Fatalf("a fee of %d was replaced by %d", oldFee, next.Fee)
		}
		return next, err
	}
	first := n.pay(w, coin-5000)
	wantError(t, errorOf(bump(first, new(int64(2500)))), "Insufficient total fee")
	second := Must(bump(first, nil))
	wantError(t, errorOf(bump(first, nil)), "already bumped")
	third := Must(bump(second, new(int64(100_000))))
	if n.wantBalance(w, coin+5000-third.Fee, 0); len(second.Tx.TxIn) != 1 || len(third.Tx.TxIn) != 2 {
		t.Error("a coin was not added just when the change ran out")
	}

	// A miner had the first all along.
	block := n.Mine(n.Index.Tip(), first.Tx)
	n.wantBalance(w, coin+5000-first.Fee, 0)
	if got := n.record(w, third.Tx); got.Confirmations != -1 || len(got.Conflicts) != 2 || *got.Replaces != second.Tx.TxHash() {
		t.Errorf("the replacement is %+v", got)
	}
	n.undo(block)
	n.awaitOffer(third.Tx)
	n.wantBalance(w, coin+5000-third.Fee, 0)

	final := paying(1000)
	final.Final = true
	wantError(t, errorOf(bump(Must(w.Pay(t.Context(), final, wallet.Note{})), nil)), "not BIP 125 replaceable")
	wantError(t, errorOf(bump(third, nil)), "descendants in the wallet")
}

func TestABumpReplacesNoOtherPayment(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	w := n.funded("a")
	n.set(func(q *quirks) { q.sendErr = errNoPeers })
	abandoned := n.pay(w, 3*coin/2).Tx.TxHash()
	Check(w.Abandon(t.Context(), abandoned))
	n.set(func(q *quirks) { q.sendErr = nil })
	later := n.pay(w, coin/2)
	_, _, err := w.BumpFee(t.Context(), abandoned, wallet.Bump{})
	if wantError(t, err, "abandoned"); !n.holds(later.Tx) {
		t.Error("the later payment was evicted")
	}
}

func TestFeesAreWhatWasAskedFor(t *testing.T) {
	t.Parallel()
	n, random := newNode(t), rand.New(rand.NewPCG(17, 0))
	w, balance := n.funded("a"), int64(2*coin)
	var scripts [][]byte
	for i := range 40 {
		scripts = append(scripts, n.script(w, wallet.Kind(i%2)))
	}
	n.Mine(n.Index.Tip(), n.gift(coin/2, scripts...))
	balance += 20 * coin
	changes := map[string]bool{}
	for round := range 25 {
		values := []int64{1e5 + random.Int64N(balance/8), 1e5 + random.Int64N(1e6), 1e5}[:1+random.IntN(3)]
		req := paying(values...)
		req.FeeRate, req.SubtractFrom = new(1000+random.Int64N(50_000)), random.Perm(len(values))[:random.IntN(len(values)+1)]
		if round == 24 {
			values, req.Tx, req.SubtractFrom = []int64{balance}, paying(balance).Tx, []int{0}
		}
		f := Must(w.Pay(t.Context(), req, wallet.Note{}))
		size := mempool.GetTxVirtualSize(btcutil.NewTx(f.Tx))
		fee, _ := n.Ledger.Fee(f.Tx)
		if fee != f.Fee || fee*1000 < *req.FeeRate*size || fee*1000 > *req.FeeRate*(size+int64(len(f.Tx.TxIn))+1) {
			t.Fatalf("a fee of %d for %d bytes at %d", fee, size, *req.FeeRate)
		}
		var short int64
		for i, value := range values {
			if balance -= f.Tx.TxOut[i].Value; slices.Contains(req.SubtractFrom, i) != (f.Tx.TxOut[i].Value < value) {
				t.Fatalf("output %d has %d of %d", i, f.Tx.TxOut[i].Value, value)
			}
			short += value - f.Tx.TxOut[i].Value
		}
		if balance -= fee; len(req.SubtractFrom) > 0 && short != fee {
			t.Fatalf("the recipients paid %d of %d", short, fee)
		}
		if n.wantBalance(w, balance, 0); f.ChangeAt >= 0 {
			changes[string(f.Tx.TxOut[f.ChangeAt].PkScript)] = true
		}
		if random.IntN(4) == 0 {
			n.mine()
		}
	}
	if balance != 0 || len(changes) != 24 {
		t.Errorf("%d is left, and %d addresses took change", balance, len(changes))
	}
}

func TestSlipsAreRefused(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	w := n.funded("a")
	at := func(rate, value int64, payers ...int) wallet.Request {
		req := paying(value)
		req.FeeRate, req.SubtractFrom = &rate, payers
		return req
	}
	for words, req := range map[string]wallet.Request{
		"Insufficient funds":        at(1000, 2*coin),
		"amount too small":          at(1000, 100),
		"lower than the minimum":    at(999, coin),
		"Fee exceeds maximum":       at(1e8, coin),
		"too small to pay the fee":  at(100_000, 1000, 0),
		"after the fee has been":    at(5000, 1000, 0),
		"above 21,000,000 together": paying(btcutil.MaxSatoshi, 1000),
	} {
		wantError(t, errorOf(w.Pay(t.Context(), req, wallet.Note{})), words)
	}
	n.wantBalance(w, 2*coin, 0)
}

func TestTwoWalletsSignOneTransaction(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	wallets := []*wallet.Wallet{n.funded("a"), n.funded("b")}
	tx, prevouts := paying(4*coin-5000).Tx, map[wire.OutPoint]*wire.TxOut{}
	for _, w := range wallets {
		for _, c := range Must(w.Unspent(t.Context())) {
			tx.AddTxIn(wire.NewTxIn(&c.Point, nil, nil))
			prevouts[c.Point] = wire.NewTxOut(c.Value, c.Script)
		}
	}
	if left := Must(wallets[0].SignRaw(t.Context(), tx, nil, txscript.SigHashDefault)); len(left) != 3 {
		t.Errorf("without the other's coins: %v", left)
	}
	for i, w := range wallets {
		if left := Must(w.SignRaw(t.Context(), tx, prevouts, txscript.SigHashDefault)); len(left) != 2-2*i {
			t.Errorf("after wallet %d: %v", i, left)
		}
	}
	Check(n.Send(t.Context(), tx))
	if n.wantBalance(wallets[0], 0, 0); n.record(wallets[0], tx).Fee != nil {
		t.Error("the wallet claims a fee that it cannot know")
	}
}
