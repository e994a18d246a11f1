package e2e

import (
	"archive/zip"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/drill/devnet"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// facts is what the nodes of a fixture knew when they stopped.
type facts struct {
	Tip, Balance, Payment string
	Rejected              map[string]string // reasons, by block
	Wallets               map[string]string // the balance of each role's wallet "savings", from format 2 on
}

func unpack(t *testing.T, fixture string) (dir string, known facts) {
	dir, archive := t.TempDir(), Must(zip.OpenReader(fixture))
	Check(os.CopyFS(dir, archive))
	Check(archive.Close())
	Check(json.Unmarshal(Must(os.ReadFile(filepath.Join(dir, "facts.json"))), &known))
	return dir, known
}

// check holds a daemon that has no peer yet to what its directory knew.
func (want facts) check(d *daemon, what string) {
	d.t.Helper()
	if tip := call[string](d, "getbestblockhash"); tip != want.Tip {
		d.t.Errorf("%s: the %s node is on %s", what, d.role, tip)
	}
	for block, reason := range want.Rejected {
		if a := Must(d.Availability(d.t.Context(), block)); a.Status != chain.Rejected || a.Reason != reason || a.ProofBytes == 0 {
			d.t.Errorf("%s: the %s node says %q of block %s", what, d.role, a.Status, block)
		}
	}
	if d.role == "light" {
		return
	}
	if balance := d.ctl("getbalance"); balance != want.Balance || !slices.Contains(call[api.Block[string]](d, "getblock", want.Tip).Txs, want.Payment) {
		d.t.Errorf("%s: the payment is lost, or the balance of %s is wrong", what, balance)
	}
}

func TestStoredDataOfEveryFormatOpens(t *testing.T) {
	inTurn(t)
	fixtures := Must(filepath.Glob("testdata/format-*.zip"))
	if len(fixtures) == 0 {
		t.Fatal("the fixtures are missing")
	}
	for _, fixture := range fixtures {
		dir, want := unpack(t, fixture)
		full, light := spawnIn(t, filepath.Join(dir, "full"), "full"), spawnIn(t, filepath.Join(dir, "light"), "light")
		want.check(full, fixture)
		want.check(light, fixture)
		payee := full.ctl("-rpcwallet=", "getnewaddress")
		full.ctl("-rpcwallet=", "sendtoaddress", payee, "1")
		light.ctl("addnode", full.Address, "add")
		awaitTip(t, call[[]string](full, "generatetoaddress", 1, payee)[0], light, spawn(t, "light", "--connect", full.Address))
		for _, d := range []*daemon{full, light} {
			if balance, ok := want.Wallets[d.role]; ok {
				d.ctl("loadwallet", "savings")
				Eventually(t, "the "+d.role+" node's savings are "+balance, func() bool { return d.ctl("-rpcwallet=savings", "getbalance") == balance })
			}
		}
	}
}

func TestTheReleasedWalletFileOpensWithAllItsCoins(t *testing.T) {
	inTurn(t)
	dir, want := unpack(t, "testdata/format-1.zip")
	net, released := New(t, config.Regtest()), filepath.Join(dir, "full", "wallet.json")
	in := func(dir string) Option { return func(s *config.Settings) { s.DataDir = dir } }

	// The file is restored on a new node. The directory that has lost it does not make another.
	fresh := t.TempDir()
	seed := Must(os.ReadFile(released))
	Check(os.Rename(released, filepath.Join(fresh, "wallet.json")))
	if _, stderr := run(t, 1, "spard", "full", "--datadir", filepath.Dir(released), "--rpclisten", "127.0.0.1:0", "--listen", "/ip4/127.0.0.1/tcp/0"); !strings.Contains(stderr, released+" is missing") {
		t.Fatal(stderr)
	}
	Check(os.WriteFile(released, seed, 0o600))
	old := net.Full(in(filepath.Dir(released)))
	restored := net.Full(in(fresh), To(old))
	net.AwaitTip(old.Index.Tip(), restored)
	d := &daemon{&devnet.Process{Dir: fresh}, t, "full"}
	if balance, payment := d.ctl("getbalance"), d.ctl("gettransaction", want.Payment); balance != want.Balance || !strings.Contains(payment, `"amount": 1.50000000`) {
		t.Errorf("the balance is %s, and the payment %s", balance, payment)
	}
	d.ctl("sendtoaddress", d.ctl("getnewaddress"), want.Balance, "", "", "true")
}

// TestWriteFixture makes the fixture for a new format. One that exists is never replaced.
func TestWriteFixture(t *testing.T) {
	path := os.Getenv("SPAR_FIXTURE")
	if path == "" {
		t.Skip("set SPAR_FIXTURE=testdata/format-N.zip")
	}
	dir, attacker := t.TempDir(), spawn(t, "full", "--allow-misbehavior")
	full := spawnIn(t, filepath.Join(dir, "full"), "full", "--connect", attacker.Address)
	light := spawnIn(t, filepath.Join(dir, "light"), "light", "--connect", full.Address, "--connect", attacker.Address)
	full.ctl("generatetoaddress", "1", full.ctl("getnewaddress"))
	awaitTip(t, full.ctl("getbestblockhash"), attacker)
	awaitTip(t, attacker.mine(101), full, light)
	known := facts{Rejected: map[string]string{}, Wallets: map[string]string{}}
	for _, mode := range []string{"bad-coding", "double-spend"} {
		block := attacker.ctl("generatebadblock", mode)
		for _, d := range []*daemon{full, light} {
			Eventually(t, "the block is rejected", func() bool {
				a, err := d.Availability(t.Context(), block)
				if err != nil || a.Status != chain.Rejected {
					return false
				}
				known.Rejected[block] = a.Reason
				return true
			})
		}
	}
	Check(attacker.Stop(t.Context()))
	known.Payment = full.ctl("sendtoaddress", full.ctl("getnewaddress", "", "bech32m"), "1.5")
	miner := full.ctl("getnewaddress")
	for _, d := range []*daemon{full, light} {
		d.ctl("createwallet", "savings")
		full.ctl("-rpcwallet=", "sendtoaddress", d.ctl("-rpcwallet=savings", "getnewaddress", "a label"), "2.5")
		known.Wallets[d.role] = "2.50000000"
	}
	known.Tip = call[[]string](full, "generatetoaddress", 1, miner)[0]
	known.Balance = full.ctl("-rpcwallet=", "getbalance")
	awaitTip(t, known.Tip, light)
	for _, d := range []*daemon{full, light} {
		Eventually(t, "the savings arrive", func() bool { return d.ctl("-rpcwallet=savings", "getbalance") == known.Wallets[d.role] })
		d.ctl("unloadwallet", "savings")
	}
	for _, d := range []*daemon{full, light} {
		Check(d.Stop(t.Context()))
		Check(os.Remove(d.LogPath()))
	}
	Check(os.WriteFile(filepath.Join(dir, "facts.json"), Must(json.Marshal(known)), 0o600))

	file := Must(os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600))
	archive := zip.NewWriter(file)
	Check(archive.AddFS(os.DirFS(dir)))
	Check(archive.Close())
	Check(file.Close())
}
