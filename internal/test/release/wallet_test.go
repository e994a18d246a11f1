//go:build gate

package release

import (
	"encoding/json"
	"path/filepath"
	"testing"
)

// A walletScenario takes one named wallet through its life.
type walletScenario struct {
	*probe
	node, wallet *daemon
	miner        *daemon // with a wallet that is not this one

	address, watched, foreign string
}

const walletName = "alice"

type walletTx struct {
	Confirmations    int
	MempoolConflicts []string
	SendError        string
}

// playWallets plays the same on both roles, and then what only a light node can come to.
func playWallets(t *testing.T, b build, p *probe) {
	full := b.start(t, "full")
	light := b.start(t, "light", "--connect", full.Address)
	awaitTip(full.mine(110), light)
	for _, d := range []*daemon{full, light} {
		s := &walletScenario{probe: p, node: d, wallet: d.wallet(walletName), miner: full.wallet("")}
		s.create()
		s.label()
		s.receive()
		s.draft()
		s.replace()
		s.payMany()
		s.manage()
		if d == light {
			s.payAlone()
		}
	}
	kill(full, light)
}

// mine has the wallet read a new block.
func (s *walletScenario) mine() { s.wallet.awaitScan(s.miner.mine(1)) }

func (s *walletScenario) create() {
	s.result(s.node, "", "createwallet", walletName)
	s.failure(s.node, "a name in use", "createwallet", walletName)
	s.failure(s.node.wallet("nobody"), "an unknown wallet", "getbalance")
	s.mine()
}

func (s *walletScenario) label() {
	w := s.wallet
	s.address = decode[string](s.result(w, "", "getnewaddress", "rent"))
	s.watched, s.foreign = call[string](s.miner, "getnewaddress"), call[string](s.miner, "getnewaddress")
	s.result(w, "", "importaddress", s.watched, "watched", false)
	s.result(w, "", "setlabel", s.foreign, "landlord")
	s.result(w, "own", "getaddressinfo", s.address)
	s.result(w, "change", "getaddressinfo", s.result(w, "", "getrawchangeaddress", "bech32m"))
	s.result(w, "watched", "getaddressinfo", s.watched)
	s.result(w, "", "getaddressesbylabel", "rent")
	s.result(w, "", "listlabels")
	s.failure(w, "an unknown label", "getaddressesbylabel", "nonsense")
	s.failure(w, "an unknown type", "getnewaddress", "", "nonsense")
	s.failure(w, "a bad address", "getaddressinfo", "nonsense")
}

// receive gives the wallet a payment, a watched payment and a reward.
func (s *walletScenario) receive() {
	w := s.wallet
	txid := call[string](s.miner, "sendmany", "", map[string]int{s.address: 10, s.watched: 1})
	awaitResult(s.probe, w, "incoming", func(walletTx) bool { return true }, "gettransaction", txid, true)
	s.result(w, "incoming", "listunspent", 0)
	s.result(w, "incoming", "listtransactions", "*", 10, 0, true)

	w.awaitScan(call[[]string](s.miner, "generatetoaddress", 1, s.address)[0])
	s.result(w, "received", "gettransaction", txid, true, true)
	s.result(w, "received", "listunspent")
	s.result(w, "received", "listtransactions", "*", 10, 0, true)
	s.result(w, "", "getbalance")
	s.result(w, "", "getbalances")
	s.result(w, "", "getreceivedbyaddress", s.address)
	awaitResult(s.probe, w, "idle", func(info struct{ Scanning json.RawMessage }) bool { return string(info.Scanning) == "false" }, "getwalletinfo")
	s.failure(w, "an unknown txid", "gettransaction", unknownHash)
	s.failure(w, "another's address", "getreceivedbyaddress", s.foreign)
	s.failure(w, "a negative count", "listtransactions", "*", -1)
}

func (s *walletScenario) draft() {
	w := s.wallet
	coins := call[[]outPoint](w, "listunspent", 1, 100, []string{s.address})
	s.result(w, "", "lockunspent", false, coins)
	s.result(w, "", "listlockunspent")
	s.failure(w, "a locked coin", "lockunspent", false, coins)
	s.result(w, "", "lockunspent", true)

	draft := func(inputs []outPoint, amount int) string {
		return call[string](w, "createrawtransaction", inputs, map[string]int{s.foreign: amount})
	}
	funded := decode[struct{ Hex string }](s.result(w, "", "fundrawtransaction", draft([]outPoint{}, 1)))
	s.result(w, "complete", "signrawtransactionwithwallet", funded.Hex)
	s.result(w, "incomplete", "signrawtransactionwithwallet", draft([]outPoint{{unknownHash, 0}}, 1))
	s.failure(w, "too much", "fundrawtransaction", draft([]outPoint{}, 1000))
	s.failure(w, "a cut transaction", "signrawtransactionwithwallet", "00")
}

// replace follows a payment and its replacement into a block.
func (s *walletScenario) replace() {
	w := s.wallet
	s.result(w, "", "settxfee", 0.00003)
	first := decode[string](s.result(w, "", "sendtoaddress", s.foreign, 1, "for May", "the landlord"))
	s.miner.awaitMempool(first)
	s.result(w, "sent", "gettransaction", first)

	second := decode[struct{ Txid string }](s.result(w, "", "bumpfee", first)).Txid
	s.miner.awaitMempool(second)
	awaitResult(s.probe, w, "replaced", func(tx walletTx) bool { return len(tx.MempoolConflicts) > 0 }, "gettransaction", first)
	s.result(w, "replacing", "gettransaction", second)

	s.mine()
	s.result(w, "conflicted", "gettransaction", first)
	s.result(w, "paid", "gettransaction", second)
	s.result(w, "paid", "listtransactions")
	awaitResult(s.probe, w, "", func(json.RawMessage) bool { return true }, "abandontransaction", first)
	s.failure(w, "a confirmed transaction", "abandontransaction", second)
	s.failure(w, "a confirmed transaction", "bumpfee", second)
	// A light node may offer a payment again just as it is mined, and be refused.
	s.forget(".senderror")
	// It also goes on naming the replaced payment as one of the mempool, which a later build may put right.
	for _, list := range []string{"(replacing): result", "(paid): result", "(paid): result[]"} {
		s.forget(list + ".mempoolconflicts[]")
	}
}

func (s *walletScenario) payMany() {
	w, amounts := s.wallet, map[string]float64{s.foreign: 0.1}
	s.failure(w, "too much", "sendtoaddress", s.foreign, 1000)
	s.failure(w, "a bad address", "sendtoaddress", "nonsense", 1)
	s.failure(w, "a negative amount", "sendtoaddress", s.foreign, -1)
	s.failure(w, "too much", "sendmany", "", map[string]int{s.foreign: 1000})
	s.failure(w, "too low a rate", "settxfee", 0.00000001)

	s.miner.awaitMempool(decode[string](s.result(w, "", "sendmany", "", amounts)))
	for _, result := range []json.RawMessage{
		s.result(w, "verbose", "sendmany", "", amounts, nil, nil, nil, nil, nil, nil, nil, true),
		s.result(w, "verbose", "sendtoaddress", s.foreign, 0.1, nil, nil, nil, nil, nil, nil, nil, nil, true),
	} {
		s.miner.awaitMempool(decode[struct{ Txid string }](result).Txid)
	}
	s.mine()
}

// manage covers the methods for whole wallets.
func (s *walletScenario) manage() {
	d, backup := s.node, filepath.Join(s.node.t.TempDir(), "backup")
	s.result(s.wallet, "", "rescanblockchain")
	s.failure(s.wallet, "too great a height", "rescanblockchain", 1_000_000)
	s.result(s.wallet, "", "backupwallet", backup)
	s.result(d, "", "restorewallet", "copy", backup)
	s.failure(d, "a name in use", "restorewallet", "copy", backup)
	s.failure(d, "several wallets", "getbalance")
	s.result(d, "", "listwallets")
	s.result(d, "", "listwalletdir")
	s.result(d, "", "unloadwallet", "copy")
	s.failure(d, "a wallet that is not loaded", "unloadwallet", "copy")
	s.result(d, "", "loadwallet", "copy")
	s.failure(d, "a loaded wallet", "loadwallet", "copy")
	s.failure(d, "an unknown wallet", "loadwallet", "nobody")
}

// payAlone leaves a light node without a peer, so that a payment cannot be sent.
func (s *walletScenario) payAlone() {
	s.miner.Kill()
	s.node.awaitPeers(0)
	txid := call[string](s.wallet, "sendtoaddress", s.foreign, 1)
	awaitResult(s.probe, s.wallet, "unsent", func(tx walletTx) bool { return tx.SendError != "" }, "gettransaction", txid)
}
