//go:build gate

package release

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestRPCRoutesAndMetrics(t *testing.T) {
	eachRelease(t, func(t *testing.T, release build) {
		released, now := newProbe(release), newProbe(release)
		if !t.Run("released", func(t *testing.T) { play(t, release, release, released) }) {
			return
		}
		for _, method := range slices.Sorted(maps.Keys(released.exercised)) {
			if !released.exercised[method] {
				t.Errorf("the scenario never calls %s", method)
			}
		}
		finished := false
		t.Run("current", func(t *testing.T) {
			play(t, release, current, now)
			finished = true
		})
		if finished {
			requireKept(t, released.surface, now.surface)
		}
	})
}

// A scenario takes daemons of one build through every state that adds a field to a
// result. It waits for each, so that no fact depends on timing.
type scenario struct {
	*probe
	t                           *testing.T
	miner, full, light, proxied *daemon
	proxy                       *nettest.Proxy

	address, txid, rawTx string // of the payment
}

var unknownHash = strings.Repeat("1", 64)

// play takes a build through the parts that a release has the methods for. Each part has
// daemons of its own.
func play(t *testing.T, release, b build, p *probe) {
	parts := []func(*testing.T, build, *probe){playBasics}
	if release.number >= 2 {
		parts = append(parts, playChain, playServices, playWallets, playDispute)
	}
	for _, part := range parts {
		part(t, b, p)
	}
}

func playBasics(t *testing.T, b build, p *probe) {
	s := &scenario{probe: p, t: t, proxy: nettest.NewProxy(t)}
	s.miner = b.start(t, "full", "--allow-misbehavior")
	s.full = b.start(t, "full", "--connect", s.miner.Address)
	flags := []string{"--connect", s.miner.Address, "--connect", s.full.Address, "--sample-timeout", "3s"}
	s.light = b.start(t, "light", flags...)
	s.proxied = b.start(t, "light", append(flags, "--proxy", s.proxy.Address)...)
	s.methods(s.miner)
	s.methods(s.light)
	s.settle(s.miner.mine(110))

	s.pay()
	block := s.confirm()
	for _, d := range []*daemon{s.full, s.light} {
		s.readChain(d, block)
		s.useUtilities(d)
		s.pages(d, "healthy")
	}
	s.reject()
	s.withhold()
	s.aim()
	for _, d := range []*daemon{s.light, s.full} {
		s.leave(d)
	}
}

func (s *scenario) settle(tip string) { awaitTip(tip, s.full, s.light, s.proxied) }

// pay covers the wallet and the mempool, with a payment that spends an unconfirmed one.
func (s *scenario) pay() {
	d := s.miner
	s.address = decode[string](s.result(s.full, "", "getnewaddress", "", "bech32m"))
	s.txid = decode[string](s.result(d, "", "sendtoaddress", s.address, 1))
	s.rawTx = decode[string](s.result(d, "hex", "getrawtransaction", s.txid))
	s.result(d, "", "getbalance")
	s.result(d, "", "listunspent")
	s.result(d, "", "sendrawtransaction", s.rawTx)
	s.result(d, "refused", "testmempoolaccept", []string{s.rawTx})
	s.result(d, "unconfirmed", "getrawtransaction", s.txid, 1)
	s.result(d, "", "getmempoolinfo")
	s.result(d, "", "getmempoolentry", s.txid)
	s.result(d, "txids", "getrawmempool")
	s.result(d, "verbose", "getrawmempool", true)
	s.result(d, "segwit", "getblocktemplate", map[string][]string{"rules": {"segwit"}})
	s.result(d, "plain", "getblocktemplate")
	s.failure(s.full, "too much", "sendtoaddress", s.address, 1000)

	// Only a node that is cut off can sign a transaction which others have yet to see.
	apart := d.build.start(s.t, "full", "--connect", d.Address)
	funding := call[string](d, "sendtoaddress", call[string](apart, "getnewaddress"), 1)
	s.settle(d.mine(1))
	awaitTip(call[string](d, "getbestblockhash"), apart)
	apart.addNode(d, "remove")
	apart.awaitPeers(0)
	var chained []string
	for range 2 {
		txid := call[string](apart, "sendtoaddress", s.address, 0.1)
		chained = append(chained, call[string](apart, "getrawtransaction", txid))
	}
	s.result(d, "allowed", "testmempoolaccept", chained[:1])
	s.result(s.light, "", "sendrawtransaction", chained[0])
	call[string](d, "sendrawtransaction", chained[0])
	child := call[string](d, "sendrawtransaction", chained[1])
	s.result(d, "", "getmempoolentry", child)
	s.result(d, "verbose", "getrawmempool", true)
	s.result(d, "segwit", "getblocktemplate", map[string][]string{"rules": {"segwit"}})
	s.result(d, "unspent", "gettxout", child, 0)
	s.result(d, "absent", "gettxout", funding, 9)
}

// confirm covers blocks, and returns the payment's, which has a parent and a child.
func (s *scenario) confirm() string {
	d := s.miner
	s.settle(decode[[]string](s.result(d, "", "generatetoaddress", 1, s.address))[0])
	block := decode[struct{ BlockHash string }](s.result(d, "confirmed", "getrawtransaction", s.txid, 1)).BlockHash
	s.result(d, "duplicate", "submitblock", s.result(d, "hex", "getblock", block, 0))
	s.result(d, "txids", "getblock", block)
	s.result(d, "decoded", "getblock", block, 2)
	s.result(d, "", "getmininginfo")
	proof := s.result(d, "", "gettxoutproof", []string{s.txid})
	s.result(d, "", "verifytxoutproof", proof)
	s.result(s.light, "", "verifytxoutproof", proof)
	s.result(s.light, "", "verifytransaction", s.txid)
	s.failure(d, "a confirmed transaction", "sendrawtransaction", s.rawTx)
	s.failure(d, "an unknown txid", "getrawtransaction", unknownHash)
	s.failure(s.light, "an unknown txid", "verifytransaction", unknownHash)
	s.failure(s.light, "want of blocks", "getblocktemplate")
	return block
}

func (s *scenario) readChain(d *daemon, block string) {
	for _, method := range []string{
		"getbestblockhash", "getblockcount", "getblockchaininfo", "getchaintips", "getdifficulty", "getnodeinfo",
		"getpeerinfo", "getconnectioncount", "getnetworkinfo", "help", "uptime",
	} {
		s.result(d, "", method)
	}
	s.result(d, "", "getblockhash", 1)
	s.result(d, "verbose", "getblockheader", block)
	s.result(d, "hex", "getblockheader", block, false)
	s.result(d, "available", "getavailability", block)
	s.failure(d, "an unknown block", "getavailability", unknownHash)
	s.failure(d, "too great a height", "getblockhash", 1_000_000)
	s.failure(d, "a wrong type", "getblockhash", "one")
}

func (s *scenario) useUtilities(d *daemon) {
	s.result(d, "", "decoderawtransaction", s.rawTx)
	s.result(d, "", "createrawtransaction", json.RawMessage(fmt.Sprintf(`[{"txid": %q, "vout": 0, "sequence": 1}]`, s.txid)),
		json.RawMessage(fmt.Sprintf(`{%q: 0.5, "data": "00"}`, s.address)))
	valid := s.result(d, "valid", "validateaddress", s.address)
	s.result(d, "invalid", "validateaddress", "nonsense")
	s.result(d, "", "decodescript", decode[struct{ ScriptPubKey string }](valid).ScriptPubKey)
	s.failure(d, "a cut transaction", "decoderawtransaction", "00")
}

func (s *scenario) reject() {
	bad := decode[string](s.result(s.miner, "", "generatebadblock", "bad-coding", map[string]int{"size": 200_000}))
	for _, d := range []*daemon{s.full, s.light} {
		awaitStatus(bad, chain.Rejected, d)
		s.result(d, "rejected", "getavailability", bad)
	}
	s.settle(s.miner.mine(2))
}

// withhold leaves the nodes far behind a chain that they cannot get, one of them for
// want of its proxy, and then lets them gain a block, which gives them a speed.
func (s *scenario) withhold() {
	s.proxy.Down()
	first := s.miner.mineBad("withhold", 0)
	second := s.miner.mineBad("withhold", 12)
	Eventually(s.t, "the proxy is blamed for a pending block", func() bool { return Must(s.proxied.Availability(s.t.Context(), first)).Cause != "" })
	s.result(s.proxied, "pending", "getavailability", first)
	for _, method := range []string{"getnodeinfo", "getblockchaininfo", "getnetworkinfo"} {
		s.result(s.proxied, "", method)
	}
	s.proxied.Kill()

	target, behind := call[int32](s.miner, "getblockcount"), []*daemon{s.full, s.light}
	for _, d := range behind {
		awaitStatus(call[string](s.miner, "getbestblockhash"), chain.Pending, d)
		s.result(d, "pending", "getavailability", first)
		s.pages(d, "stuck")
		Eventually(s.t, fmt.Sprint(d, " is catching_up"), func() bool {
			report := Must(d.Info(s.t.Context())).CatchingUp
			return report != nil && report.Target == target
		})
	}
	s.result(s.miner, "", "releaseblock", first)
	Eventually(s.t, "both roles have given seconds_remaining", func() bool {
		behind = slices.DeleteFunc(behind, func(d *daemon) bool {
			return strings.Contains(string(s.result(d, "", "getnodeinfo")), `"seconds_remaining"`)
		})
		return len(behind) == 0
	})
	call[json.RawMessage](s.miner, "releaseblock", second)
}

func (s *scenario) aim() {
	s.miner.awaitPeers(2)
	s.result(s.miner, "", "getlinkedrequests", s.miner.mineBad("selective", 0))
	// Which channels have a guess is chance.
	s.forget("result.guesses.")
}

func (s *scenario) leave(d *daemon) {
	s.result(d, "", "addnode", s.miner.Address, "add")
	s.result(d, "", "disconnectnode", s.miner.Address)
	s.result(d, "", "stop")
}
