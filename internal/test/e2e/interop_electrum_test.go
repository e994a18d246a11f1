//go:build interop

package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/payto"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// An electrumWallet is Debian's Electrum, as a daemon whose only server is one node.
type electrumWallet struct {
	t        *testing.T
	dir, url string
}

// restoreElectrum makes a wallet from a seed or an address, without a server.
func restoreElectrum(t *testing.T, text string) *electrumWallet {
	w := &electrumWallet{t: t, dir: t.TempDir()}
	w.offline("restore", text)
	return w
}

func (w *electrumWallet) offline(args ...string) string {
	stdout, _ := run(w.t, 0, Tool(w.t, "electrum"), append([]string{"--regtest", "-D", w.dir, "--offline"}, args...)...)
	return stdout
}

func (w *electrumWallet) connect(server *Node) {
	probe := Must(net.Listen("tcp", "127.0.0.1:0"))
	Check(probe.Close())
	w.url = "http://user:password@" + probe.Addr().String()
	settings := fmt.Sprintf(`{"config_version":3,"rpcsock":"tcp","rpcuser":"user","rpcpassword":"password","rpchost":"127.0.0.1","rpcport":%d,"auto_connect":false}`, probe.Addr().(*net.TCPAddr).Port)
	Check(os.WriteFile(filepath.Join(w.dir, "regtest", "config"), []byte(settings), 0o600))
	cmd := exec.Command(Tool(w.t, "electrum"), "--regtest", "-D", w.dir, "daemon", "--oneserver", "--server", server.ElectrumAddress+":t", "-v")
	var log strings.Builder
	cmd.Stderr = &log
	Check(cmd.Start())
	w.t.Cleanup(func() {
		_ = cmd.Process.Kill()
		if _ = cmd.Wait(); w.t.Failed() {
			w.t.Log(log.String()[max(0, log.Len()-2000):])
		}
	})
	Eventually(w.t, "Electrum has loaded its wallet", func() bool { return w.call("load_wallet", `{}`) == "true" })
}

// call returns a command's result as JSON, without the quotes of a string, or else what went wrong.
func (w *electrumWallet) call(command, params string) string {
	response, err := http.Post(w.url, "application/json", strings.NewReader(fmt.Sprintf(`{"id":1,"method":%q,"params":%s}`, command, params)))
	if err != nil {
		return err.Error()
	}
	defer func() { _ = response.Body.Close() }()
	var reply struct{ Result, Error json.RawMessage }
	Check(json.NewDecoder(response.Body).Decode(&reply))
	return strings.Trim(string(reply.Result)+string(reply.Error), `"`)
}

// awaitBalance leaves out rewards, which Electrum counts apart.
func (w *electrumWallet) awaitBalance(confirmed, unconfirmed string) {
	w.t.Helper()
	var last string
	defer func() { w.t.Logf("the balance is %s", last) }()
	Eventually(w.t, fmt.Sprintf("Electrum has %s confirmed and %s unconfirmed", confirmed, unconfirmed), func() bool {
		time.Sleep(100 * time.Millisecond)
		last = w.call("getbalance", `{}`)
		balance := map[string]string{"unconfirmed": "0"}
		return json.Unmarshal([]byte(last), &balance) == nil && balance["confirmed"] == confirmed && (unconfirmed == "any" || balance["unconfirmed"] == unconfirmed)
	})
}

// walletNetwork is a network file that Electrum takes for regtest.
func walletNetwork(t *testing.T, keys string) *config.Network {
	path := filepath.Join(t.TempDir(), "wallets.toml")
	Check(os.WriteFile(path, []byte(`
name = "wallets"
genesis = "regtest"
retarget-blocks = 100000
private-addresses = true
sample-window = "1s"
`+keys), 0o600))
	return Must(config.LoadNetwork(path))
}

func TestInteropElectrum(t *testing.T) {
	const seed = "bitter grass shiver impose acquire brush forget axis eager alone wine silver" // from Electrum's own tests
	for _, way := range []string{"regtest", "proxy", "network file"} {
		t.Run(way, func(t *testing.T) {
			inTurn(t)
			w, network := restoreElectrum(t, seed), config.Regtest()
			if way == "network file" {
				network = walletNetwork(t, "")
			}
			var addresses []string
			Check(json.Unmarshal([]byte(w.offline("listaddresses", "--receiving")), &addresses))
			net := New(t, network)
			full := net.Full()
			pay := func(address string, coins int64) {
				Must(full.Wallet.Send(wire.NewTxOut(coins*1e8, Must(payto.Script(address, network.Bitcoin())))))
			}
			full.Mine(102)
			pay(addresses[19], 3)
			full.Mine(301)
			options := []Option{To(full), Electrum}
			if way == "proxy" {
				options = append(options, Through(NewProxy(t)))
			}
			light := net.Light(options...)
			w.connect(light)
			w.awaitBalance("3", "0")

			pay(addresses[0], 1)
			w.awaitBalance("3", "1")
			tip := full.Mine(1)
			w.awaitBalance("4", "0")

			signed := w.call("payto", fmt.Sprintf(`{"destination":%q,"amount":"3.4999","fee":"0.0001"}`, Must(Call[string](full, "getnewaddress"))))
			txid := Must(config.ParseHash(w.call("broadcast", fmt.Sprintf(`[%q]`, signed))))
			if full.Full.Ledger.MempoolTx(txid) == nil {
				t.Fatal("the full node lacks Electrum's payment")
			}
			spentIn := full.Mine(1)
			w.awaitBalance("0.5", "0")
			confirmations := func(want int) {
				Eventually(t, fmt.Sprintf("Electrum has verified %d confirmations", want), func() bool {
					time.Sleep(100 * time.Millisecond)
					return w.call("get_tx_status", fmt.Sprintf(`["%v"]`, txid)) == fmt.Sprintf(`{"confirmations": %d}`, want)
				})
			}
			confirmations(1)

			// A longer branch lacks the payment, which is then mined again.
			branch := &chaintest.Chain{Index: full.Index, Ledger: full.Full.Ledger}
			full.Full.Advertise(branch.Extend(tip, 2))
			if full.Index.Tip().Contains(spentIn) {
				t.Fatal("there was no reorganisation")
			}
			confirmations(0)
			full.Mine(3)
			confirmations(3)
			w.awaitBalance("0.5", "0")
		})
	}
}

// At first the rogue is the light node's only peer, so the payment does get into the balance.
// The honest peer then takes it out again, with no new block to follow.
func TestInteropElectrumLosesAPaymentInABadBlock(t *testing.T) {
	for name, kind := range map[string]Kind{"invalid": Missigned, "withheld": Paying} {
		t.Run(name, func(t *testing.T) {
			inTurn(t)
			network := walletNetwork(t, "coinbase-maturity = 1\ndispute-delay = \"2s\"")
			network.Regtest = true // so that no node discovers another
			net := New(t, network)
			honest := net.Full(NoTopUp)
			base := mineTo(honest, chaintest.Keys[0].Script, 2)
			r := net.Rogue(honest)
			r.Learn(net, base)
			honest = honest.Restart()
			r.Payee = chaintest.Keys[1].Script
			r.Filter(HideNothing)
			r.Serve(Everything)
			block := r.Mine(base, kind)
			r.Claim(block.Entry)
			r.Say(Status{Tips: []*chain.Entry{block.Entry}})
			light := net.Light(To(r), Electrum, AlwaysSampling, func(s *config.Settings) { s.Confidence = 0.3 })

			address := payto.Address(r.Payee, network.Bitcoin())
			w := restoreElectrum(t, address)
			w.connect(light)
			w.awaitBalance("50", "any")
			if kind == Paying {
				r.Serve(Nothing)
			}
			light.Connect(honest)
			w.awaitBalance("0", "any")
			if tip := light.Index.Tip(); tip.Hash != base.Hash {
				t.Errorf("the light node is at height %d", tip.Height)
			}
		})
	}
}
