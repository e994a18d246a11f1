package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/drill/devnet"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestAPaymentReachesALightNode(t *testing.T) {
	inTurn(t)
	miner := spawn(t, "full")
	full := spawn(t, "full", "--connect", miner.Address)
	light := spawn(t, "light", "--connect", full.Address)

	miner.ctl("generatetoaddress", "101", miner.ctl("getnewaddress"))
	if got := miner.ctl("getbalance"); got != "50.00000000" {
		t.Fatalf("the miner has %s", got)
	}
	miner.ctl("sendtoaddress", full.ctl("getnewaddress", "", "bech32m"), "1.5")
	block := miner.mine(1)
	awaitTip(t, block, full, light)
	if a := Must(light.Availability(t.Context(), block)); a.Status != "available" || a.Method != "download" || a.Confidence != 1 {
		t.Errorf("the light node says %+v, %+v", a.Status, a.Samples)
	}
	header := call[struct {
		Roots []string `json:"coded_merkle_roots"`
		api.Header
	}](light, "getblockheader", block)
	if len(header.Roots) != 256 || header.TxCount != 2 || header.PayloadSize == 0 {
		t.Errorf("the header has %d roots: %+v", len(header.Roots), header.Header)
	}

	// The taproot coin is spent from the other node, so the payment must be relayed.
	if got := full.ctl("getbalance"); got != "1.50000000" || !strings.Contains(full.ctl("listunspent"), "bcrt1p") {
		t.Fatalf("the payee has %s", got)
	}
	txid := full.ctl("sendtoaddress", miner.ctl("getnewaddress"), "1")
	Eventually(t, "the payment is relayed", func() bool { return strings.Contains(miner.ctl("getrawmempool"), txid) })
	block = miner.mine(1)
	awaitTip(t, block, full, light, spawn(t, "full", "--connect", full.Address), spawn(t, "light", "--connect", miner.Address))
	if !slices.Contains(call[api.Block[string]](full, "getblock", block).Txs, txid) {
		t.Error("the payment was not mined")
	}

	// Each role resumes, after a clean stop and after a crash.
	for _, stop := range []func(*daemon){func(d *daemon) { Check(d.Stop(t.Context())) }, (*daemon).Kill} {
		balance := full.ctl("getbalance")
		for _, d := range []*daemon{miner, full, light} {
			stop(d)
		}
		light = light.again("--connect", full.Address)
		if light.ctl("getbestblockhash") != block || Must(light.Info(t.Context())).Synced {
			t.Error("alone, the light node lost its tip or says that it is synced")
		}
		full = full.again("--connect", miner.Address)
		if full.ctl("getbestblockhash") != block || full.ctl("getbalance") != balance {
			t.Error("alone, the full node lost its tip or its coins")
		}
		miner = miner.again()
		block = miner.mine(2)
		awaitTip(t, block, full, light)
	}
}

func TestPartitionsConverge(t *testing.T) {
	inTurn(t)
	west, east := spawn(t, "full"), spawn(t, "full")
	westLight, eastLight := spawn(t, "light", "--connect", west.Address), spawn(t, "light", "--connect", east.Address)
	west.ctl("addnode", east.Address, "add")
	awaitTip(t, west.mine(101), east, westLight, eastLight)
	west.ctl("disconnectnode", east.Address)

	txid := west.ctl("sendtoaddress", east.ctl("getnewaddress"), "2")
	awaitTip(t, west.mine(2), westLight)
	winner := east.mine(3)
	awaitTip(t, winner, eastLight)
	east.ctl("addnode", west.Address, "add")
	awaitTip(t, winner, west, westLight, eastLight)

	Eventually(t, "the undone payment reaches the other side", func() bool { return strings.Contains(east.ctl("getrawmempool"), txid) })
	awaitTip(t, east.mine(1), west, westLight)
	if got := east.ctl("getbalance"); got != "2.00000000" {
		t.Errorf("the payee has %s", got)
	}
}

func TestContinuousMining(t *testing.T) {
	inTurn(t)
	payee := spawn(t, "full")
	miner := spawn(t, "full", "--mine", "--mine-interval", "10ms", "--miningaddr", payee.ctl("getnewaddress"), "--connect", payee.Address)
	Eventually(t, "rewards mature", func() bool { return call[float64](payee, "getbalance") >= 50 })
	Check(miner.Stop(t.Context()))
}

func devnetReport(t *testing.T, flags ...string) (report devnet.Report, story string) {
	t.Helper()
	stdout, story := run(t, 0, "spard", append([]string{"devnet", "--json"}, flags...)...)
	Check(json.Unmarshal([]byte(stdout), &report))
	for _, n := range report.Nodes {
		if last := report.Blocks[len(report.Blocks)-1]; n.Tip != last.Hash || n.Height != last.Height {
			t.Errorf("%s ended on %s", n.Name, n.Tip)
		}
	}
	return report, story
}

func TestDevnet(t *testing.T) {
	inTurn(t)
	report, table := devnetReport(t, "--blocks", "2", "--block-size", "200kB", "--datadir", filepath.Join(t.TempDir(), OddName))
	var roles []string
	for _, n := range report.Nodes {
		roles = append(roles, n.Role)
	}
	if strings.Join(roles, " ") != "producer full full light light light light" || len(report.Blocks) != 2 || !strings.Contains(table, "35 samples") {
		t.Errorf("%+v\n%s", report, table)
	}
	for _, b := range report.Blocks {
		if b.Size < 199_000 || b.Size > 200_000 || b.Txs < 900 {
			t.Errorf("block %+v", b)
		}
	}
}

func TestBadFlagsAreNamedAndTouchNothing(t *testing.T) {
	inTurn(t)
	dir := filepath.Join(t.TempDir(), "data")
	for line, cause := range map[string]string{
		"full --network mainnet":           "--network",
		"full --listen 127.0.0.1":          "--listen",
		"full --connect /ip4/127.0.0.1":    "--connect",
		"full --rpclisten 8332":            "--rpclisten",
		"full --rpcuser u":                 "--rpcpass",
		"full --miningaddr bc1qxyz":        "--miningaddr",
		"full --confidence 0.9":            "unknown flag",
		"full extra":                       "unexpected argument",
		"light --mine":                     "unknown flag",
		"light --confidence 1":             "--confidence",
		"light --sample-timeout 0s":        "--sample-timeout",
		"light --trust abc":                "--trust",
		"devnet --block-size 9MB":          "--block-size",
		"devnet --light -1":                "--light",
		"devnet --attack nothing-of-sorts": "unknown attack",
	} {
		if _, stderr := run(t, 2, "spard", append(strings.Fields(line), "--datadir", dir)...); !strings.Contains(stderr, cause) {
			t.Errorf("%s: %s", line, stderr)
		}
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("a refused command made its data directory")
	}
}

func TestASecondDaemonLeavesTheFirstAlone(t *testing.T) {
	inTurn(t)
	first := spawn(t, "full")
	if _, stderr := run(t, 1, "spard", "full", "--datadir", first.Dir); !strings.Contains(stderr, "in use") {
		t.Error(stderr)
	}
	listen, _, _ := strings.Cut(first.Address, "/p2p/")
	if _, stderr := run(t, 1, "spard", "full", "--datadir", t.TempDir(), "--listen", listen); !strings.Contains(stderr, "listen on "+listen) {
		t.Error(stderr)
	}
	if first.ctl("getblockcount") != "0" {
		t.Error("the first daemon is unwell")
	}
}

func TestADataDirectoryMayHaveAnyName(t *testing.T) {
	inTurn(t)
	home := filepath.Join(t.TempDir(), OddName)
	Check(os.Mkdir(home, 0o700))
	full := spawnIn(t, filepath.Join(home, "full"), "full")
	light := spawnIn(t, filepath.Join(home, "light"), "light", "--connect", full.Address)
	tip := full.mine(3)
	awaitTip(t, tip, light)
	for _, d := range []*daemon{light, full} {
		Check(d.Stop(t.Context()))
		d = d.again()
		if log := string(Must(os.ReadFile(d.LogPath()))); d.ctl("getbestblockhash") != tip || strings.Contains(log, "chainstate") {
			t.Errorf("the %s node does not go on from where it was: %s", d.role, log)
		}
	}
}
