package api_test

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spar-node/spar/config"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func (c caller) wallet(name string) caller { return caller{c.Node, c.t, c.client.ForWallet(name)} }

// field returns one field of a result, as JSON.
func (c caller) field(name, method, params string) string {
	c.t.Helper()
	var fields map[string]json.RawMessage
	if answer := c.ask(method, params); json.Unmarshal([]byte(answer), &fields) != nil {
		c.t.Fatalf("%s: %s", method, answer)
	}
	return string(fields[name])
}

func TestWalletsAnswerAsBitcoinCoreDoes(t *testing.T) {
	t.Parallel()
	node := newCaller(t, New(t, config.Regtest()).Full())
	ann, bob, eye := node.wallet("ann"), node.wallet("bob"), node.wallet("eye")
	ann.expect(`getwalletinfo => "walletname":""`)
	node.expect(`
		createwallet ["ann"] => "name":"ann"
		getwalletinfo => "walletname":"ann" … "scanning":false … "txcount":0
		createwallet ["bob"] => "name":"bob"
		listwallets => ["ann","bob"]
		listwalletdir => {"name":""},{"name":"ann"}
		getbalance => (-19)
		createwallet ["bob"] => (-4) … already exists
		createwallet ["safe", false, false, "secret"] => (-4) passphrase
		createwallet ["../wallet"] => (-8)
		loadwallet ["bob"] => (-35)
		loadwallet ["safe"] => (-18)`)
	eye.expect(`getbalance => (-18)`)

	node.ask("generatetoaddress", "[2,"+ann.ask("getnewaddress", `["mined"]`)+"]")
	node.mine(99)
	names := []string{
		"RENT", bob.ask("getnewaddress", `["rent","bech32m"]`), "SPARE", bob.ask("getnewaddress", "[]"), "CHANGE", bob.ask("getrawchangeaddress", "[]"),
		"BACKUP", string(Must(json.Marshal(filepath.Join(t.TempDir(), "backup")))),
	}
	rent := names[1]
	bob.expect(`
		getaddressinfo [RENT] => "ismine":true … "witness_version":1 … "ischange":false … "hdkeypath":"m/86h/1h/0h/0/0" … "labels":["rent"] … "desc":"tr([
		getaddressinfo [CHANGE] => "ischange":true … "hdkeypath":"m/84h/1h/0h/1/0" … "labels":[] … "desc":"wpkh([
		getaddressinfo ["bcrt1p424qxxyd0r"] => "ismine":false … not isscript
		getaddressinfo ["bcrt1p424qxxyd0q"] => (-5) Invalid Bech32m checksum
		listlabels => ["","rent"]
		getaddressesbylabel ["rent"] => {RENT:{"purpose":"receive"}}
		getnewaddress ["*", "null"] => bcrt1q
		backupwallet [BACKUP] => null`, names...)
	ann.expect(`
		getbalances => "trusted":50.00000000,"untrusted_pending":0.00000000,"immature":50.00000000 … "height":101
		listtransactions => "category":"generate" … "category":"immature" … "generated":true … "label":"mined"
		setlabel [RENT, "landlord"] => null
		listlabels ["send"] => ["landlord"]
		sendtoaddress [RENT, 50] => (-6) Insufficient funds
		sendtoaddress ["0279be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798", 1] => (-5)
		sendtoaddress [RENT, 1, "", "", false, true, null, "unset", false, 0.999] => (-6) Fee rate (0.999 sat/vB) is lower
		sendtoaddress [RENT, 1, "", "", false, true, 6, "unset", false, 2] => (-8) Cannot specify both conf_target and fee_rate
		sendmany ["", {RENT: 1, RENT: 2}] => (-8) … duplicated address
		sendmany ["", {RENT: 1}, 1, "", [SPARE]] => (-8) … found in tx outputs`, names...)

	first := ann.ask("sendtoaddress", "["+rent+`, 1, "May", "Bob", true, true, null, "unset", false, 10]`)
	names = append(names, "FIRST", first)
	ann.expect(`gettransaction [FIRST] => "amount":-0.99998470,"fee":-0.00001530 … "bip125-replaceable":"yes" … "comment":"May","to":"Bob" … "trusted":true … "label":"landlord"`, names...)
	bob.expect(`
		gettransaction [FIRST] => "amount":0.99998470 … "category":"receive" … "label":"rent" … "trusted":false … not "fee"
		listunspent [0] => "safe":false
		listunspent [0, 9, ["nonsense", RENT, RENT]] => "safe":false
		listunspent [0, 9, ["nonsense"]] => []
		listunspent [0, 9, [], false] => []
		bumpfee [FIRST] => (-4) Transaction contains inputs that don't belong to this wallet`, names...)
	names = append(names, "SECOND", ann.field("txid", "bumpfee", "["+first+`, {"fee_rate": 20}]`))
	node.mine(2)
	ann.expect(`
		gettransaction [FIRST] => "confirmations":-2 … "replaced_by_txid":SECOND
		gettransaction [SECOND, false, true] => "confirmations":2 … "fee":-0.00003060 … "replaces_txid":FIRST … "comment":"May" … "blockheight":102 … "decoded"
		bumpfee [SECOND, {"confTarget": 2}] => (-4) Transaction has been mined
		bumpfee [SECOND, {"confTarget": 2, "conf_target": 2}] => (-8) confTarget and conf_target options should not both be set
		settxfee [0.00001] => true
		sendmany ["", {RENT: 2, SPARE: 3}, 1, "", [SPARE]] => not (
		sendtoaddress ["bcrt1pqqqsyqcyq5rqwzqfpg9scrgwpugpzysnrp2g38", 1, "", "", false, true, 6, "economical", false, null, true] => "fee_reason"`, names...)
	node.expect(`getblock [TIP, 2] => "5114000102030405060708090a0b0c0d0e0f10111213"`, "TIP", `"`+node.mine(1).Hash.String()+`"`)
	bob.expect(`
		getreceivedbyaddress [RENT] => 2.99998470
		listtransactions ["rent", 1] => "amount":2.00000000
		listtransactions ["*", 1, 1] => "amount":2.99999816 … not "amount":2.00000000
		gettransaction ["0000000000000000000000000000000000000000000000000000000000000000"] => (-5) Invalid or non-wallet transaction id`, names...)

	// A watcher sees what Bob spends in a raw transaction.
	node.ask("createwallet", `["eye", true]`)
	eye.expect(`
		importaddress [SPARE, "bob"] => null
		getbalance => 2.99999816
		listunspent => "spendable":false
		sendtoaddress [RENT, 1] => (-4)`, names...)
	draft := node.ask("createrawtransaction", `[[], [{"`+anyoneAddress+`": 5}, {"data": "00"}]]`)
	funded := bob.field("hex", "fundrawtransaction", "["+draft+`, {"changePosition": 0, "lockUnspents": true, "feeRate": 0.0001}]`)
	names = append(names, "DRAFT", draft, "FUNDED", funded, "SIGNED", bob.field("hex", "signrawtransactionwithwallet", "["+funded+"]"))
	ann.expect(`signrawtransactionwithwallet [FUNDED] => "complete":false … Unable to sign input`, names...)
	bob.expect(`
		fundrawtransaction [DRAFT] => (-4) Insufficient funds
		fundrawtransaction [DRAFT, {"changePosition": 3}] => (-8) changePosition out of bounds
		listlockunspent => "vout"
		lockunspent [true] => true
		fundrawtransaction [DRAFT, {"lockUnspents": true}] => "changepos":2
		sendrawtransaction [SIGNED] => not (
		listlockunspent => []
		unloadwallet => {}
		getbalance => (-18)
		restorewallet ["bob", BACKUP] => (-36) … already exists
		restorewallet ["copy", BACKUP] => "name":"copy"`, names...)
	node.mine(1)
	eye.expect(`getbalances => "watchonly":{"trusted":0.00000000`)
	node.wallet("copy").expect(`
		getbalance => 0.99995
		rescanblockchain [100] => "start_height":100,"stop_height":105
		rescanblockchain [106] => (-8) Invalid start_height`)
	node.expect(`stop {"wait": 0} => stopping`)
}

// await asks until an answer holds some words.
func (c caller) await(method, params, words string) {
	c.t.Helper()
	Eventually(c.t, method+" says "+words, func() bool { return strings.Contains(c.ask(method, params), words) })
}

func TestABackupIsRestoredAndSpentOnALightNode(t *testing.T) {
	t.Parallel()
	net := New(t, QuickRegtest(t))
	full := newCaller(t, net.Full())
	light := newCaller(t, net.Light(To(full.Node)))
	names := []string{"BACKUP", string(Must(json.Marshal(filepath.Join(t.TempDir(), "backup"))))}
	full.expect(`
		createwallet ["old"] => old
		backupwallet [BACKUP] => null`, names...)
	used := full.ask("getnewaddress", "[]")
	full.Mine(3)
	full.wallet("").expect(`sendtoaddress [` + used + `, 3] => not (`)
	net.AwaitTip(full.mine(5), light.Node)

	light.expect(`
		listwallets => []
		restorewallet ["new", BACKUP] => new`, names...)
	light.await("getwalletinfo", "[]", `"height":8`)
	light.expect(`
		getbalance => 3.00000000
		getnewaddress => bcrt1q … not ` + used)
	first := light.ask("sendtoaddress", `["`+anyoneAddress+`", 1]`)
	second := light.field("txid", "bumpfee", "["+first+"]")
	full.await("getrawmempool", "[]", second)
	full.mine(1)
	light.await("gettransaction", "["+first+"]", `"confirmations":-1`)
	light.expect(`getbalance => ` + full.ask("getbalance", "[]") + ` … 1.9999`)
}
