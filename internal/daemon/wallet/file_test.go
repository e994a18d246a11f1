package wallet_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/daemon/wallet"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestAWalletOnAnotherDiskIsNeverReplaced(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.funded("")
	n.stop()
	path, mount, disk := n.DB.KeyFile("wallet.json"), filepath.Join(t.TempDir(), "mount"), t.TempDir()
	Check(os.Rename(path, filepath.Join(disk, "seed")))
	wantError(t, n.start(), path+" is missing", "backup")
	Need(t, os.Symlink(filepath.Join(mount, "seed"), path))
	wantError(t, n.start(), path+" is a link", "mount its disk")

	Check(os.Rename(disk, mount))
	Check(n.start())
	before := Must(os.ReadFile(path))
	n.script(n.Default(), wallet.Segwit)
	if n.wantBalance(n.Default(), 2*coin, 0); Must(os.Readlink(path)) == "" || bytes.Equal(before, Must(os.ReadFile(path))) {
		t.Error("the wallet was not written through its link")
	}

	// While the node runs the disk goes, and then another comes.
	Check(os.Rename(mount, disk))
	wantError(t, errorOf(n.Default().NewAddress(t.Context(), wallet.Segwit, "")), "mount its disk")
	Check(os.Mkdir(mount, 0o700))
	Check(os.WriteFile(filepath.Join(mount, "seed"), []byte("another seed"), 0o600))
	wantError(t, errorOf(n.Default().NewAddress(t.Context(), wallet.Segwit, "")), "has changed")
	wantError(t, errorOf(n.Default().Pay(t.Context(), paying(1000), wallet.Note{})), "has changed")
	if string(Must(os.ReadFile(path))) != "another seed" || len(n.pool()) > 0 {
		t.Error("the other file was replaced, or a payment left that was not stored")
	}
}

func TestABackupRescuesAWalletWhoseFileIsGone(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	w, backup := n.funded("a"), filepath.Join(t.TempDir(), "backup")
	Check(w.Backup(backup))
	n.set(func(q *quirks) { q.sendErr = errNoPeers })
	paid := n.pay(w, coin/2)
	Check(os.Remove(n.DB.KeyFile("wallets/a.json")))
	if err := w.Backup(backup); err != nil {
		t.Fatal(err)
	}
	Check(n.Restore("b", backup, false))
	n.wantBalance(n.wallet("b"), 3*coin/2-paid.Fee, 0)
}

func TestAHugeFileIsNotReadAsABackup(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	path := filepath.Join(t.TempDir(), "sparse")
	Check(os.WriteFile(path, nil, 0o600))
	Check(os.Truncate(path, 256<<20+1))
	wantError(t, n.Restore("a", path, false), "too large")
	wantError(t, n.Default().Backup(path), "too large")
}

func TestLoadingForgetsLocksAndTheFeeRate(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	for _, name := range []string{"", "a"} {
		w := n.funded(name)
		w.SetFeeRate(9000)
		Check(w.Lock(t.Context(), []wire.OutPoint{Must(w.Unspent(t.Context()))[0].Point}, true))
		Check(n.Unload(name, nil))
		Check(n.Load(name, nil))
		if w = n.wallet(name); len(Must(w.Locked(t.Context()))) > 0 || Must(w.Info(t.Context())).FeeRate != 0 {
			t.Errorf("wallet %q has kept them", name)
		}
	}
}

func TestDamageToAWalletIsNamed(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	w := n.funded("a")
	Must(w.NewAddress(t.Context(), wallet.Segwit, "rent"))
	n.pay(w, 1000)
	n.stop()
	path := n.DB.KeyFile("wallets/a.json")
	whole, refused := Must(os.ReadFile(path)), 0
	stride := Scale(5, 1)
	for at := 0; at < len(whole); at += stride {
		flipped := bytes.Clone(whole)
		flipped[at] ^= 1 << (at % 8)
		for _, damaged := range [][]byte{flipped, whole[:at]} {
			Check(os.WriteFile(path, damaged, 0o600))
			if err := n.start(); err != nil {
				wantError(t, err, path+" is damaged", "backup")
				refused++
				continue
			}
			backup := filepath.Join(t.TempDir(), "backup")
			Check(n.wallet("a").Backup(backup))
			if n.stop(); !bytes.Equal(Must(os.ReadFile(backup)), whole) {
				t.Fatalf("%s was taken for another wallet", damaged)
			}
		}
	}
	if refused < len(whole)/stride {
		t.Errorf("only %d damaged files were refused", refused)
	}
	Check(os.Remove(path))
	wantError(t, n.start(), path+" is missing")
}

func TestARestoredBackupFindsItsCoinsAndIssuesNoUsedAddress(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	w, backup := n.funded("a"), filepath.Join(t.TempDir(), "backup")
	Check(w.Backup(backup))
	var issued [][]byte
	for range 150 {
		issued = append(issued, n.script(w, wallet.Segwit))
	}
	n.Mine(n.Index.Tip(), n.gift(coin, issued[149]))
	for range 250 { // drafts that are never sent
		Must(w.FundRaw(t.Context(), paying(1000), false))
	}
	spent := n.pay(w, 5*coin/2)
	n.mine()

	n.set(func(q *quirks) { q.light = true })
	Check(n.Restore("b", backup, false))
	restored := n.wallet("b")
	next := n.script(restored, wallet.Segwit)
	if n.wantBalance(restored, coin/2-spent.Fee, 0); slices.ContainsFunc(issued, func(s []byte) bool { return bytes.Equal(s, next) }) {
		t.Error("an address was issued again")
	}
	if again := n.pay(restored, 1000); bytes.Equal(again.Tx.TxOut[1].PkScript, spent.Tx.TxOut[1].PkScript) {
		t.Error("the address for change was used again")
	}

	// The old file, put back beside its index, issues not even the unpaid address again.
	unpaid := n.script(w, wallet.Taproot)
	n.stop()
	Check(os.WriteFile(n.DB.KeyFile("wallets/a.json"), Must(os.ReadFile(backup)), 0o600))
	if Check(n.start()); bytes.Equal(n.script(n.wallet("a"), wallet.Taproot), unpaid) {
		t.Error("an address was issued again")
	}
	wantError(t, n.wallet("a").Backup(n.DB.KeyFile("wallet.json")), "no backup of this wallet")
	Check(n.wallet("a").Backup(backup))
}

func TestNamesReachTheirWallets(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	reaches := func(name string, given bool, want string) {
		t.Helper()
		if w, err := n.Find(name, given); err != nil || w.Name() != want {
			t.Fatalf("%q does not reach %q: %v", name, want, err)
		}
	}
	fails := func(err, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		}
	}
	reaches("anything", true, "")
	const odd = "Ann's [é] *%.json"
	Check(n.Create(odd, wallet.Options{}))
	reaches("", false, odd)
	reaches("", true, "")
	fails(errorOf(n.Find("anything", true)), wallet.ErrNoWallet)
	wantError(t, n.Create(odd, wallet.Options{}), "already exists")
	for _, name := range []string{"../wallet", "a/b", `a\b`, ".."} {
		fails(n.Create(name, wallet.Options{}), wallet.ErrParameter)
	}
	n.funded("b")
	fails(errorOf(n.Find("", false)), wallet.ErrAmbiguous)
	fails(n.Load("b", nil), wallet.ErrLoaded)
	fails(n.Load("c", nil), wallet.ErrNoWallet)

	n.restart()
	reaches("", false, "b")
	Check(n.Unload("b", new(false)))
	fails(errorOf(n.Find("", false)), wallet.ErrNoWallet)
	Check(n.Load(odd, nil))

	// A default wallet that has been used does not step aside.
	n.script(n.Default(), wallet.Segwit)
	if n.restart(); !slices.Equal(n.Loaded(), []string{""}) || !slices.Equal(Must(n.OnDisk()), []string{"", odd, "b"}) {
		t.Errorf("%q are loaded, of %q", n.Loaded(), Must(n.OnDisk()))
	}
}

func TestWatchedCoinsAreShownAndNeverSpent(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	owner := n.funded("owner")
	script := n.script(owner, wallet.Segwit)
	gift := n.gift(3*coin, script)
	n.Mine(n.Index.Tip(), gift)
	n.set(func(q *quirks) { q.light = true })
	w := n.funded("watcher")
	watched := func() int64 { return Must(n.wallet("watcher").Balances(t.Context())).Watched.Trusted }
	if Check(w.Watch(t.Context(), script, "cold", false)); watched() != 0 {
		t.Error("it scanned though it was told not to")
	}
	Check(w.Watch(t.Context(), script, "cold", true))
	n.restart()
	if w = n.wallet("watcher"); watched() != 3*coin || *n.record(w, gift).Details[0].Address.Label != "cold" {
		t.Errorf("it watches %d", watched())
	}
	wantError(t, errorOf(w.Send(wire.NewTxOut(5*coin/2, elsewhere))), "Insufficient funds")
	n.pay(n.wallet("owner"), 5*coin/2)
	if n.mine(); watched() != 0 {
		t.Error("it missed the spend")
	}
}
