package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcjson"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/rpcclient"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

var withPassword = []string{"--rpcuser", "u", "--rpcpass", "p"}

func btcdClient(t *testing.T, config rpcclient.ConnConfig) *rpcclient.Client {
	config.HTTPPostMode, config.DisableTLS, config.Params = true, true, chaincfg.RegressionNetParams.Name
	client := Must(rpcclient.New(&config, nil))
	t.Cleanup(client.Shutdown)
	return client
}

func TestBtcdsRPCClient(t *testing.T) {
	inTurn(t)
	d := spawn(t, "full")
	c := btcdClient(t, rpcclient.ConnConfig{Host: d.Client.Address, CookiePath: filepath.Join(d.Dir, ".cookie")})
	key := chaintest.Keys[0]
	first := Must(c.GenerateToAddress(1, key.Address, nil))[0]
	Must(c.GenerateToAddress(101, Must(c.GetNewAddress("")), nil))

	coin := chaintest.Output(Must(c.GetBlock(first)).Transactions[0], 0)
	tx := Must(c.CreateRawTransaction([]btcjson.TransactionInput{{Txid: coin.Point.Hash.String()}},
		map[address.Address]btcutil.Amount{key.Address: 49e8}, nil))
	Check(wallet.Sign(tx, []wallet.Coin{coin}))
	if _, err := c.SendRawTransaction(tx, false); err == nil || !strings.Contains(err.Error(), "maxfeerate") {
		t.Errorf("a fee of one bitcoin: %v", err)
	}
	if tested := Must(c.TestMempoolAccept([]*wire.MsgTx{tx}, 0))[0]; !tested.Allowed || tested.Fees.Base != 1 {
		t.Errorf("testmempoolaccept: %+v", tested)
	}
	txid, paid := Must(c.SendRawTransaction(tx, true)), Must(c.SendToAddress(key.Address, 5000))
	template := Must(c.GetBlockTemplate(&btcjson.TemplateRequest{Rules: []string{"segwit"}}))
	pool, entry := Must(c.GetRawMempoolVerbose()), Must(c.GetMempoolEntry(txid.String()))
	spender, estimate := Must(c.GetTxSpendingPrevOut([]wire.OutPoint{coin.Point}))[0], Must(c.EstimateSmartFee(6, &btcjson.EstimateModeConservative))
	tip := Must(c.GenerateToAddress(1, key.Address, nil))[0]

	for what, holds := range map[string]bool{
		"mempool":           len(pool) == 2 && entry.Fees.Base == 1 && len(template.Transactions) == 2 && len(Must(c.GetRawMempool())) == 0,
		"chain":             Must(c.GetBlockChainInfo()).Blocks == 103 && Must(c.GetBlockCount()) == 103 && *Must(c.GetBestBlockHash()) == *tip,
		"tips":              Must(c.GetChainTips())[0].Status == "active" && Must(c.GetDifficulty()) > 0 && Must(c.GetMiningInfo()).Blocks == 103,
		"headers":           Must(c.GetBlockHeader(tip)).BlockHash() == *tip && Must(c.GetBlockHeaderVerbose(first)).Confirmations == 103,
		"blocks":            len(Must(c.GetBlockVerbose(tip)).Tx) == 3 && Must(c.GetBlockVerboseTx(tip)).Tx[0].Vin[0].IsCoinBase(),
		"transactions":      *Must(c.GetRawTransaction(paid)).Hash() == *paid && Must(c.GetRawTransactionVerbose(txid)).Vout[0].ScriptPubKey.Address == key.Address.String(),
		"outputs":           Must(c.GetTxOut(txid, 0, true)).Value == 49 && Must(c.GetTxOut(&coin.Point.Hash, 0, true)) == nil,
		"wallet":            Must(c.GetBalance("*")) > 50e8 && len(Must(c.ListUnspent())) > 0 && Must(c.ValidateAddress(key.Address)).IsValid,
		"network":           len(Must(c.GetPeerInfo())) == 0 && Must(c.GetNetworkInfo()).RelayFee == 0.00001,
		"spenders and fees": spender.SpendingTxid == txid.String() && *estimate.FeeRate == 0.00001,
		"statistics":        Must(c.GetBlockStats(tip.String(), nil)).MaxFee == 1e8 && Must(c.GetChainTxStats()).TxCount == 106 && Must(c.GetTxOutSetInfo()).Height == 103,
		"a second offer":    strings.Contains(fmt.Sprint(c.SubmitBlock(btcutil.NewBlock(Must(c.GetBlock(tip))), nil)), "duplicate"),
	} {
		if !holds {
			t.Errorf("wrong answers about %s", what)
		}
	}
}

func TestBtcctl(t *testing.T) {
	inTurn(t)
	btcctl, d, empty := Tool(t, "btcctl"), spawn(t, "full", withPassword...), filepath.Join(t.TempDir(), "btcctl.conf")
	Check(os.WriteFile(empty, nil, 0o600))
	ctl := func(args ...string) string {
		stdout, _ := run(t, 0, btcctl, append([]string{"-C", empty, "--notls", "-s", d.Client.Address, "-u", "u", "-P", "p"}, args...)...)
		return stdout
	}
	ctl("generatetoaddress", "2", d.ctl("getnewaddress"))
	if tip := ctl("getbestblockhash"); ctl("getblockcount") != "2" || !strings.Contains(ctl("getblockheader", tip), "coded_merkle_roots") || !strings.Contains(ctl("getblock", tip), `"height": 2`) {
		t.Error("wrong answers")
	}
}

func TestPythonBitcoinlib(t *testing.T) {
	inTurn(t)
	const python = "/usr/bin/python3" // the one that sees Debian's packages
	Need(t, exec.CommandContext(t.Context(), python, "-c", "import bitcoin.rpc").Run())
	if stdout, _ := run(t, 0, python, "testdata/client.py", "http://u:p@"+spawn(t, "full", withPassword...).Client.Address); stdout != "ok" {
		t.Error(stdout)
	}
}

func TestMinersThatKnowNothingOfSPAR(t *testing.T) {
	inTurn(t)
	python, full := Tool(t, "python3"), spawn(t, "full", withPassword...)
	light := spawn(t, "light", "--connect", full.Address)
	full.mine(101)
	full.ctl("sendtoaddress", full.ctl("getnewaddress"), "1")
	mine := func(style string) string {
		stdout, _ := run(t, 0, python, "testdata/miner.py", full.Client.Address, "u:p", style)
		return stdout
	}
	if refusal := mine("forgetful"); !strings.Contains(refusal, "does not commit") {
		t.Errorf("a block without the commitment: %s", refusal)
	}
	for i, style := range []string{"bip22", "bip145"} { // the first cannot carry the segwit payment
		block := mine(style)
		if got := call[api.Header](full, "getblockheader", block).TxCount; got != i+1 {
			t.Errorf("%s mined %d transactions", style, got)
		}
		awaitTip(t, block, light)
	}
}

func TestStockBtcdTakesOurBlocks(t *testing.T) {
	inTurn(t)
	free, home := Must(net.Listen("tcp", "127.0.0.1:0")), t.TempDir()
	Check(free.Close())
	stock := exec.CommandContext(t.Context(), Tool(t, "btcd"), "--regtest", "--nolisten", "--nodnsseed", "--notls",
		"--rpclisten", free.Addr().String(), "-u", "u", "-P", "p", "--datadir", home, "--logdir", home)
	stock.Env = append(os.Environ(), "HOME="+home)
	Check(stock.Start())
	t.Cleanup(func() { _ = stock.Wait() })
	Eventually(t, "btcd answers", func() bool {
		conn, err := net.Dial("tcp", free.Addr().String())
		return err == nil && conn.Close() == nil
	})

	ours := spawn(t, "full")
	for _, kind := range []string{"bech32", "bech32m"} {
		ours.ctl("generatetoaddress", "5", ours.ctl("getnewaddress", "", kind))
	}
	ours.mine(100)
	for range 9 {
		call[string](ours, "sendtoaddress", call[string](ours, "getnewaddress", "", "bech32m"), 120)
		ours.mine(10)
	}
	from := btcdClient(t, rpcclient.ConnConfig{Host: ours.Client.Address, CookiePath: filepath.Join(ours.Dir, ".cookie")})
	to := btcdClient(t, rpcclient.ConnConfig{Host: free.Addr().String(), User: "u", Pass: "p"})
	witnesses := map[int]bool{}
	for height := range int64(200) {
		block := Must(from.GetBlock(Must(from.GetBlockHash(height + 1))))
		Check(to.SubmitBlock(btcutil.NewBlock(block), nil))
		for _, tx := range block.Transactions[1:] {
			for _, in := range tx.TxIn {
				witnesses[len(in.Witness)] = true
			}
		}
	}
	if theirTip := Must(to.GetBestBlockHash()); theirTip.String() != ours.ctl("getbestblockhash") || !witnesses[1] || !witnesses[2] {
		t.Errorf("btcd is at %v; the witnesses had %v items", theirTip, witnesses)
	}
}
