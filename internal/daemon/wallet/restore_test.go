package wallet_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/spar-node/spar/internal/storage/store"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A directory that is put back whole does not know that it is restored, and looks for fewer keys.
func TestARestoredDirectoryFindsChangeAfterUnsentDrafts(t *testing.T) {
	t.Parallel()
	for _, drafts := range []int{30, 150} {
		n := newNode(t)
		w, path := n.funded("a"), n.DB.KeyFile("wallets/a.json")
		n.wantBalance(w, 2*coin, 0)
		file, index := Must(os.ReadFile(path)), new(store.Batch)
		Check(n.DB.Each(store.Wallets, nil, func(key, value []byte) error {
			index.Put(store.Wallets, key, value)
			return nil
		}))
		for range drafts {
			Must(w.FundRaw(t.Context(), paying(1000), false))
		}
		spent := n.pay(w, 3*coin/2)
		n.mine()

		n.stop()
		n.dropIndex()
		Check(n.DB.Commit(index))
		Check(os.WriteFile(path, file, 0o600))
		Check(n.start())
		if got := Must(n.wallet("a").Balances(t.Context())).Mine.Trusted; got != coin/2-spent.Fee {
			t.Errorf("after %d drafts the balance is %d, want %d", drafts, got, coin/2-spent.Fee)
		}
	}
}

func TestARestoredBackupFindsChangeAfterAbandonedPayments(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	w, backup := n.funded("a"), filepath.Join(t.TempDir(), "backup")
	Check(w.Backup(backup))
	n.set(func(q *quirks) { q.sendErr = errNoPeers })
	for range 3 {
		for range 110 {
			Must(w.FundRaw(t.Context(), paying(1000), false))
		}
		Check(w.Abandon(t.Context(), n.pay(w, coin/2).Tx.TxHash()))
	}
	n.set(func(q *quirks) { q.sendErr = nil })
	spent := n.pay(w, 3*coin/2)
	n.mine()
	Check(n.Restore("b", backup, false))
	n.wantBalance(n.wallet("b"), coin/2-spent.Fee, 0)
}

// A block that the chain has left shows a restored wallet nothing.
func TestARestoredBackupFindsChangeAfterUndonePayments(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	w, backup := n.funded("a"), filepath.Join(t.TempDir(), "backup")
	Check(w.Backup(backup))
	draft := func() {
		for range 110 {
			Must(w.FundRaw(t.Context(), paying(1000), false))
		}
	}
	for range 2 {
		draft()
		undone := n.pay(w, coin/2)
		e := n.mine()
		n.Extend(e, 10) // too deep for the payment to return to the mempool
		n.wantBalance(w, 3*coin/2-undone.Fee, 0)
		n.set(func(q *quirks) { q.sendErr = errNoPeers })
		n.undo(e)
		Check(w.Abandon(t.Context(), undone.Tx.TxHash()))
		n.set(func(q *quirks) { q.sendErr = nil })
	}
	draft()
	spent := n.pay(w, 3*coin/2)
	n.mine()
	Check(n.Restore("b", backup, false))
	n.wantBalance(n.wallet("b"), coin/2-spent.Fee, 0)
}

func TestAWalletThatWasPutBackWithNotepadIsRead(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.funded("a")
	n.stop()
	path := n.DB.KeyFile("wallets/a.json")
	Check(os.WriteFile(path, append([]byte("\ufeff"), Must(os.ReadFile(path))...), 0o600))
	if err := n.start(); err != nil {
		t.Fatal(err)
	}
	n.wantBalance(n.wallet("a"), 2*coin, 0)
}
