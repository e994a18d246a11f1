//go:build gate

package release

import (
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
)

// A chainScenario covers what the second release added for reading and steering the chain
// and the mempool.
type chainScenario struct {
	*probe
	full, light *daemon

	address, txid string // of a payment
}

type outPoint struct {
	Txid string `json:"txid"`
	Vout int    `json:"vout"`
}

func playChain(t *testing.T, b build, p *probe) {
	s := &chainScenario{probe: p, full: b.start(t, "full", "--allow-misbehavior")}
	s.light = b.start(t, "light", "--connect", s.full.Address)
	s.address = call[string](s.full, "getnewaddress")
	both := []*daemon{s.full, s.light}
	for _, d := range both {
		s.result(d, "unknown", "estimatesmartfee", 2)
	}
	// With one mature reward, each payment spends the change of the last.
	awaitTip(s.full.mine(101), s.light)

	s.fillMempool()
	block := s.generate()
	for _, d := range both {
		s.readBlock(d, block)
		s.sumUp(d)
		s.wait(d, block)
		s.mistakes(d)
	}
	s.readCoins()
	s.reject()
	s.invalidate()
	kill(both...)
}

func (s *chainScenario) fillMempool() {
	d := s.full
	s.txid = call[string](d, "sendtoaddress", s.address, 1)
	child := call[string](d, "sendtoaddress", s.address, 2)
	for method, txid := range map[string]string{"getmempoolancestors": child, "getmempooldescendants": s.txid} {
		s.result(d, "txids", method, txid)
		s.result(d, "verbose", method, txid, true)
		s.failure(d, "an unknown txid", method, unknownHash)
	}
	s.result(d, "", "gettxspendingprevout", []outPoint{{s.txid, 0}, {s.txid, 1}})
	s.failure(d, "an unknown txid", "getmempoolentry", unknownHash)

	raw := call[string](d, "getrawtransaction", child)
	s.result(d, "faulty package", "testmempoolaccept", []string{raw, raw})
	orphan := call[string](d, "createrawtransaction", []outPoint{{unknownHash, 0}}, map[string]int{s.address: 1})
	unsigned := call[string](d, "createrawtransaction", []outPoint{{child, 0}}, map[string]float64{s.address: 1.9999})
	for _, d := range []*daemon{s.full, s.light} {
		s.failure(d, "an unknown input", "sendrawtransaction", orphan, 0)
		s.failure(d, "want of a signature", "sendrawtransaction", unsigned, 0)
	}
}

// generate returns the block of the payments. It is an hour later than the others, which gives
// the chain a rate of transactions.
func (s *chainScenario) generate() string {
	later := time.Now().Add(time.Hour).Unix()
	s.result(s.light, "", "setmocktime", later)
	s.result(s.full, "", "setmocktime", later)
	s.result(s.full, "not submitted", "generateblock", s.address, []string{s.txid}, false)
	s.failure(s.full, "an unknown txid", "generateblock", s.address, []string{unknownHash})
	block := decode[struct{ Hash string }](s.result(s.full, "submitted", "generateblock", s.address, []string{s.txid})).Hash
	// Rates go by the median of eleven blocks' times.
	awaitTip(s.full.mine(6), s.light)
	return block
}

func (s *chainScenario) readBlock(d *daemon, block string) {
	for verbosity, variant := range []string{"hex", "txids", "decoded", "with prevouts"} {
		s.result(d, variant, "getblock", block, verbosity)
	}
	for verbosity, variant := range []string{"hex", "in a block", "with prevouts"} {
		s.result(d, variant, "getrawtransaction", s.txid, verbosity, block)
	}
	s.result(d, "", "gettxoutproof", []string{s.txid}, block)
	s.result(d, "", "getblockstats", block)
	s.failure(d, "an unknown block", "getblock", unknownHash)
	s.failure(d, "an unknown statistic", "getblockstats", block, []string{"nonsense"})
	s.failure(d, "the wrong block", "getrawtransaction", unknownHash, 0, block)
}

func (s *chainScenario) sumUp(d *daemon) {
	for _, method := range []string{"getchaintxstats", "getnetworkhashps", "getdeploymentinfo", "getindexinfo", "getnettotals", "getrpcinfo"} {
		s.result(d, "", method)
	}
	s.result(d, "known", "estimatesmartfee", 2)
	s.failure(d, "a target of 0", "estimatesmartfee", 0)
}

// wait asks only for what has happened.
func (s *chainScenario) wait(d *daemon, earlier string) {
	s.result(d, "", "waitforblock", call[string](d, "getbestblockhash"))
	s.result(d, "", "waitforblockheight", 1)
	s.result(d, "", "waitfornewblock", 0, earlier)
	s.failure(d, "a negative timeout", "waitfornewblock", -1)
}

func (s *chainScenario) mistakes(d *daemon) {
	s.failure(d, "being unknown", "nonsense")
	s.failure(d, "too few parameters", "getblockhash")
	s.failure(d, "bad hexadecimal", "decodescript", "xy")
	s.failure(d, "a negative time", "setmocktime", -1)
	s.failure(d, "an unknown command", "addnode", s.full.Address, "nonsense")
	s.failure(d, "a node that is no peer", "disconnectnode", d.Address)
}

func (s *chainScenario) readCoins() {
	d := s.full
	s.result(d, "", "gettxoutsetinfo")
	s.result(d, "start", "scantxoutset", "start", []string{"addr(" + s.address + ")"})
	s.result(d, "idle status", "scantxoutset", "status")
	s.result(d, "abort", "scantxoutset", "abort")
	s.failure(d, "an unknown action", "scantxoutset", "nonsense")
	s.failure(s.light, "want of coins", "gettxoutsetinfo")
}

func (s *chainScenario) reject() {
	honest := s.full.build.start(s.full.t, "full", "--connect", s.full.Address)
	s.light.addNode(honest, "add")
	awaitTip(call[string](s.full, "getbestblockhash"), honest)
	streams := []*stream{s.subscribe(honest), s.subscribe(s.light)}

	bad := s.full.mineBad("bad-signature", 0)
	for _, events := range streams {
		events.await(event{"verdict", bad, chain.Rejected})
	}
	good := honest.mine(1)
	for _, events := range streams {
		events.await(event{"verdict", good, chain.Available})
	}
	awaitTip(good, s.full)
	honest.Kill()
}

func (s *chainScenario) invalidate() {
	d := s.full
	kept, block := call[string](d, "getbestblockhash"), d.mine(1)
	events := s.subscribe(d)
	s.result(d, "", "invalidateblock", block)
	events.await(event{Kind: "rollback", Hash: kept})
	s.result(d, "invalidated", "getavailability", block)
	s.result(d, "", "reconsiderblock", block)
	s.failure(d, "an unknown block", "invalidateblock", unknownHash)
	s.failure(d, "genesis", "invalidateblock", call[string](d, "getblockhash", 0))
}
