package api_test

import (
	"bufio"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestALightNodeFetchesBlocksAndTransactions(t *testing.T) {
	t.Parallel()
	net := New(t, QuickRegtest(t))
	full := newCaller(t, net.Full())
	full.mine(2)
	tx := spend(full.coinbase(1), 0, 1000, 2)
	Check(full.Full.SendTx(tx))
	block := full.mine(1)
	light := newCaller(t, net.Light(To(full.Node)))
	net.AwaitTip(block, light.Node)
	names := strings.NewReplacer("$block", block.Hash.String(), "$empty", block.Parent.Hash.String(), "$tx", tx.TxID(), "$genesis", block.Ancestor(0).Hash.String())
	for _, call := range []string{
		`getblock ["$block",0]`, `getblock ["$block",3]`, `getblock ["$empty",2]`, `getblock ["$genesis"]`, `getblockstats [3]`,
		`getrawtransaction ["$tx"]`, `getrawtransaction ["$tx",2,"$block"]`, `getrawtransaction ["$tx",1,"$empty"]`, `gettxoutproof [["$tx"]]`,
	} {
		method, params, _ := strings.Cut(names.Replace(call), " ")
		if got, want := light.ask(method, params), full.ask(method, params); got != want {
			t.Errorf("%s:\n got %s\nwant %s", call, got, want)
		}
	}

	r := net.Rogue(full.Node)
	bad := r.Mine(block, Overpaid)
	r.Say(Status{Tips: []*chain.Entry{bad.Entry}})
	net.Await(bad.Entry, "fraud", light.Node)
	light.expect(`
		getblock ["$bad"] => (-1) Block not available … rejected
		getrawtransaction ["$bad"] => (-5) No such mempool or blockchain transaction`, "$bad", bad.Hash.String())
}

func TestTheWalletOnALightNode(t *testing.T) {
	t.Parallel()
	net := New(t, QuickRegtest(t))
	full := newCaller(t, net.Full())
	full.Mine(3)
	watched := strings.Trim(full.ask("getnewaddress", `[]`), `"`)
	full.expect(`sendtoaddress ["$watched",7] => not (`, "$watched", watched)
	light := newCaller(t, net.Light(To(full.Node)))
	net.AwaitTip(full.mine(1), light.Node)

	address := strings.Trim(light.ask("getnewaddress", `[]`), `"`)
	paid := strings.Trim(full.ask("sendtoaddress", `["`+address+`",2]`), `"`)
	light.await("gettransaction", `["`+paid+`"]`, `"unverified":true`)
	light.expect(`getbalances => "trusted":0.00000000 … "untrusted_pending":2.00000000`)
	full.mine(1)
	light.await("getbalance", `[]`, "2.00000000")

	sent := Must(config.ParseHash(strings.Trim(light.ask("sendtoaddress", `["`+anyoneAddress+`",0.5]`), `"`)))
	if full.Full.Ledger.MempoolTx(sent) == nil {
		t.Fatal("the full node lacks the light node's payment")
	}
	full.mine(1)
	light.await("gettransaction", `["`+sent.String()+`"]`, `"confirmations":1`)

	light.expect(`importaddress ["$watched"] => null`, "$watched", watched)
	light.await("getbalances", `[]`, `"watchonly":{"trusted":7.00000000`)
	light = newCaller(t, light.Restart(To(full.Node)))
	light.expect(`getbalance => 1.4999`)
}

func TestEventsTellOfVerdictsDisputesAndRollbacks(t *testing.T) {
	t.Parallel()
	network := QuickRegtest(t)
	network.DisputeDelay /= 10
	net := New(t, network)
	honest := net.Full(NoTopUp)
	base := honest.Mine(1)
	r := net.Rogue(honest)
	r.Learn(net, base)
	honest = honest.Restart()
	light := net.Light(To(r), AlwaysSampling, func(s *config.Settings) { s.Confidence, s.RPCUser, s.RPCPass = 0.3, "user", "password" })
	open := func(user string) *http.Response {
		return Must(http.DefaultClient.Do(Must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+user+light.RPCAddress+"/events", nil))))
	}
	refused, stream := open(""), open("user:password@")
	defer func() { _, _ = refused.Body.Close(), stream.Body.Close() }()
	if refused.StatusCode != http.StatusUnauthorized || stream.Header.Get("Content-Type") != "text/event-stream" {
		t.Fatalf("without credentials %s, and with them %s", refused.Status, stream.Status)
	}
	defer time.AfterFunc(2*time.Minute, func() { _ = stream.Body.Close() }).Stop() // only ends a test that would hang
	lines := bufio.NewScanner(stream.Body)
	await := func(format string, values ...any) {
		t.Helper()
		for want := fmt.Sprintf(format, values...); !strings.HasPrefix(lines.Text(), "data: "+want); {
			if !lines.Scan() {
				t.Fatalf("the stream has ended without %s", want)
			}
		}
	}

	light.Connect(honest)
	await(`{"kind":"tip","hash":"%v","height":1}`, base.Hash)
	block := r.Mine(base, Invented)
	r.Claim(block.Entry)
	r.Say(Status{Tips: []*chain.Entry{block.Entry}})
	await(`{"kind":"verdict","hash":"%v","height":2,"status":"available"}`, block.Hash)
	await(`{"kind":"dispute","hash":"%v","height":2,"peer":"%v"}`, block.Hash, honest.Host.ID())
	await(`{"kind":"rollback","hash":"%v","height":1,"reason":"unavailable"}`, base.Hash)
	await(`{"kind":"verdict","hash":"%v","height":2,"status":"pending"}`, block.Hash)
	r.Serve(Everything)
	await(`{"kind":"verdict","hash":"%v","height":2,"status":"rejected","reason":"fraud"}`, block.Hash)
}
