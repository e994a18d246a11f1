package e2e

import (
	"context"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/payto"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/drill/misbehave"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A witness notes all that a daemon acknowledges, while a peer keeps it syncing,
// reorganising and decoding.
type witness struct {
	t      *testing.T
	peer   *Node
	blocks []string // worth asking about

	verdicts  map[string]chain.Status
	addresses map[string]bool
	payments  []string
}

// pay reports whether the daemon still answers. Its coins may be held by a payment that it has
// yet to offer again, and a light node's wallet may be behind.
func (w *witness) pay(ctx context.Context, d *daemon) bool {
	const walletBehind = -4
	txid, err := rpc.Call[string](ctx, d.Client, "sendtoaddress", chaintest.Keys[0].Address.EncodeAddress(), 0.01)
	if err == nil {
		w.payments = append(w.payments, txid)
	}
	refusal, refused := errors.AsType[*rpc.Error](err)
	if refused && refusal.Code != rpc.CodeInsufficientFunds && (d.role == "full" || refusal.Code != walletBehind) {
		w.t.Errorf("a payment: %v", err)
	}
	return err == nil || refused
}

// endow gives a new daemon coins, and kills it as soon as it has acknowledged a payment. No peer
// has seen that of a full node.
func (w *witness) endow(d *daemon) {
	script := Must(payto.Script(call[string](d, "getnewaddress"), w.peer.Index.Bitcoin()))
	Must(w.peer.Wallet.Send(wire.NewTxOut(10e8, script)))
	d.ctl("addnode", w.peer.Address(), "add")
	awaitTip(w.t, w.peer.Mine(1).Hash.String(), d)
	if d.role == "full" {
		d.ctl("addnode", w.peer.Address(), "remove")
		Eventually(w.t, "it is alone", func() bool { return call[int](d, "getconnectioncount") == 0 })
	}
	Eventually(w.t, "it pays", func() bool { return w.pay(w.t.Context(), d) && len(w.payments) > 0 })
	d.Kill()
}

// settle waits until the peer has mined every payment.
func (w *witness) settle(d *daemon) {
	for _, txid := range w.payments {
		id := Must(config.ParseHash(txid))
		Eventually(w.t, "payment "+txid+" is mined", func() bool {
			if w.peer.Full.Ledger.MempoolTx(id) != nil {
				awaitTip(w.t, w.peer.Mine(1).Hash.String(), d)
			}
			return call[struct{ Confirmations int }](d, "gettransaction", txid).Confirmations > 0
		})
	}
}

// stir gives the daemon work for when it next connects.
func (w *witness) stir(random *rand.Rand) {
	w.blocks = append(w.blocks, w.peer.Mine(1+random.IntN(8)).Hash.String())
	mode := []misbehave.Mode{misbehave.BadCoding, misbehave.SamplesOnly, misbehave.DoubleSpend}[random.IntN(3)]
	w.blocks = append(w.blocks, w.peer.Attack(mode, misbehave.Options{Size: 20_000}).Hash.String())
}

// watch returns when the daemon dies.
func (w *witness) watch(ctx context.Context, d *daemon) {
	for round := 0; ; round++ {
		if d.role == "full" && round%8 == 0 {
			address, err := rpc.Call[string](ctx, d.Client, "getnewaddress")
			if err != nil {
				return
			}
			if w.addresses[address] {
				w.t.Errorf("the key of %s was issued twice", address)
			}
			w.addresses[address] = true
			// It forks off, and the peer's longer chain will undo that. The rewards go elsewhere,
			// since one that matured on a long fork would take the payments from it along.
			if round < 24 {
				mined, _ := rpc.Call[[]string](ctx, d.Client, "generatetoaddress", 1, chaintest.Keys[0].Address.EncodeAddress())
				for _, hash := range mined {
					w.verdicts[hash] = chain.Available
				}
			}
		}
		for _, hash := range w.blocks[max(0, len(w.blocks)-8):] {
			a, err := d.Availability(ctx, hash)
			if err != nil {
				return
			}
			if a.Status == chain.Available || a.Status == chain.Rejected {
				w.verdicts[hash] = a.Status
			}
		}
		time.Sleep(5 * time.Millisecond)
	}
}

func (w *witness) check(d *daemon) {
	for hash, want := range w.verdicts {
		a := Must(d.Availability(w.t.Context(), hash))
		// A light node may have had the proof just before it died.
		if a.Status != want && (d.role == "full" || a.Status != chain.Rejected) || a.Rejection != nil && a.ProofBytes == 0 {
			w.t.Fatalf("block %s was %s, and is now %q", hash, want, a.Status)
		}
	}
}

func TestNothingAcknowledgedIsLostInACrash(t *testing.T) {
	t.Parallel()
	for _, role := range []string{"full", "light"} {
		t.Run(role, func(t *testing.T) {
			inTurn(t)
			net, random, dir := New(t, config.Regtest()), rand.New(rand.NewPCG(8, 0)), filepath.Join(t.TempDir(), role)
			net.Quiet = true
			w := &witness{t: t, peer: net.Full(Misbehaving), verdicts: map[string]chain.Status{}, addresses: map[string]bool{}}
			w.peer.Mine(101)
			honest := net.Full(To(w.peer))
			w.endow(spawnIn(t, dir, role))
			for range Scale(5, 100) {
				// One kill comes during start-up or recovery, and one at work.
				early := exec.CommandContext(t.Context(), filepath.Join(bin, "spard"), role, "--datadir", dir, "--rpclisten", "127.0.0.1:0", "--listen", "/ip4/127.0.0.1/tcp/0")
				Check(early.Start())
				time.Sleep(time.Duration(random.IntN(80)) * time.Millisecond)
				_, _ = early.Process.Kill(), early.Wait()

				d := spawnIn(t, dir, role)
				w.check(d) // before it has a peer to learn from again
				w.stir(random)
				d.ctl("addnode", w.peer.Address(), "add")
				var wg sync.WaitGroup
				wg.Go(func() { w.watch(t.Context(), d) })
				wg.Go(func() {
					for enough := len(w.payments) + 5; len(w.payments) < enough && w.pay(t.Context(), d); {
						time.Sleep(100 * time.Millisecond)
					}
				})
				time.Sleep(time.Duration(random.Float64() * random.Float64() * float64(4*time.Second)))
				d.Kill()
				wg.Wait()
			}
			d := spawnIn(t, dir, role)
			w.check(d)
			d.ctl("addnode", w.peer.Address(), "add")
			d.ctl("addnode", honest.Address(), "add")
			awaitTip(t, w.peer.Mine(20).Hash.String(), d)
			longest := 0
			for _, tip := range call[[]struct{ BranchLen int }](d, "getchaintips") {
				longest = max(longest, tip.BranchLen)
			}
			t.Logf("the longest branch that it left has %d blocks", longest)
			w.settle(d)
			t.Logf("%d verdicts, %d keys and %d payments were acknowledged and kept", len(w.verdicts), len(w.addresses), len(w.payments))
		})
	}
}

func TestCrashesGiveAnAttackerNoNewDraws(t *testing.T) {
	inTurn(t)
	attacker := New(t, config.Regtest()).Full(Misbehaving, NoTopUp)
	attacker.Mine(101)
	d := spawn(t, "light", "--connect", attacker.Address())
	Eventually(t, "the attacker sees its victim", func() bool { return len(attacker.PeerInfo()) == 1 && attacker.PeerInfo()[0].Role == config.Light })
	block := attacker.Attack(misbehave.Selective, misbehave.Options{Size: 70_000})
	asked := func() int { return Must(attacker.Adversary.Linkage(block)).Requests }
	Eventually(t, "it has begun to ask", func() bool { return asked() > 0 })
	d.Kill()
	Check(os.RemoveAll(filepath.Join(d.Dir, "store"))) // not even losing the database changes them
	if awaitTip(t, block.Hash.String(), d.again("--connect", attacker.Address())); asked() > 35 {
		t.Errorf("it made %d different queries", asked())
	}
}

func TestADamagedStoreHasAWayBack(t *testing.T) {
	inTurn(t)
	peer := spawn(t, "full")
	d := spawn(t, "full", "--connect", peer.Address)
	tip := d.mine(101)
	awaitTip(t, tip, peer)
	spoil := func(folder string) {
		Check(d.Stop(t.Context()))
		for _, path := range Must(filepath.Glob(filepath.Join(d.Dir, folder, "MANIFEST*"))) {
			Check(os.WriteFile(path, []byte(strings.Repeat("junk", 100)), 0o600))
		}
	}
	spoil("chainstate/metadata")
	if d = d.again(); d.ctl("getbestblockhash") != tip || d.ctl("getbalance") != "50.00000000" {
		t.Error("the chainstate was not rebuilt")
	}
	spoil("store")
	if _, stderr := run(t, 1, "spard", "full", "--datadir", d.Dir); !strings.Contains(stderr, "damaged") || !strings.Contains(stderr, "move "+filepath.Join(d.Dir, "store")+" away") {
		t.Error(stderr)
	}
	Check(os.Rename(filepath.Join(d.Dir, "store"), filepath.Join(t.TempDir(), "damaged")))
	address := d.Address
	d = d.again("--connect", peer.Address)
	if awaitTip(t, tip, d); d.ctl("getbalance") != "50.00000000" || d.Address != address {
		t.Error("the wallet or the identity was lost")
	}
	for _, name := range []string{"wallet.json", "identity.key", ".cookie"} {
		if mode := Must(os.Stat(filepath.Join(d.Dir, name))).Mode(); mode.Perm() != 0o600 {
			t.Errorf("%s has mode %v", name, mode)
		}
	}
}

func TestAFullDiskHasAWayBack(t *testing.T) {
	inTurn(t)
	disk := t.TempDir()
	mount := func(options string) error {
		return exec.CommandContext(t.Context(), "mount", "-t", "tmpfs", "-o", options, "tmpfs", disk).Run()
	}
	if err := mount("size=1m"); err != nil {
		t.Skipf("this needs the right to mount a small tmpfs: %v", err)
	}
	t.Cleanup(func() { Check(exec.Command("umount", disk).Run()) })
	dir := filepath.Join(t.TempDir(), "full") // so that the log is on another disk
	Check(os.Symlink(disk, dir))
	d := spawnIn(t, dir, "full")
	address, last := d.ctl("getnewaddress"), ""
	for range 1000 {
		mined, err := rpc.Call[[]string](t.Context(), d.Client, "generatetoaddress", 1, address)
		if err != nil {
			break
		}
		last = mined[0]
	}
	Eventually(t, "the node stops", func() bool { return d.Alive() != nil })
	if log := string(Must(os.ReadFile(d.LogPath()))); !strings.Contains(log, "is full; free some space") && !strings.Contains(log, "disk being full") {
		t.Error("the log does not say why")
	}
	Check(mount("remount,size=64m"))
	if d = d.again(); Must(d.Availability(t.Context(), last)).Status != chain.Available {
		t.Error("an acknowledged block was lost")
	}
	d.mine(1)
}

func diskUse(dir string) (bytes int) {
	Check(filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if info, statErr := entry.Info(); err == nil && statErr == nil && !entry.IsDir() {
			bytes += int(info.Size())
		}
		return nil
	}))
	return bytes
}
