package api_test

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/config"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// Core's rpc_blockchain.py mines 200 blocks, ten minutes apart.
func TestAChainAsInBitcoinCoresTests(t *testing.T) {
	t.Parallel()
	const start = 1_700_000_000
	c := newCaller(t, New(t, config.Regtest()).Full())
	for i := range int64(200) {
		c.Index.Clock.Mock(start + 600*i)
		c.mine(1)
	}
	tip := c.Index.Tip()
	parent := spend(c.coinbase(1), 0, 1392, 2)
	left, right := spend(parent, 0, 1920, 1), spend(parent, 1, 9600, 1)
	joined := spend(left, 0, 3000, 1)
	joined.TxIn, joined.TxOut[0].Value = append(joined.TxIn, spend(right, 0, 0, 1).TxIn...), joined.TxOut[0].Value+right.TxOut[0].Value
	names := []string{
		"$TIP", tip.Hash.String(), "$FIRST", tip.Ancestor(1).Hash.String(), "$NONE", strings.Repeat("0", 64), "$TO", anyoneAddress,
		"$GENESISTX", tip.Ancestor(0).Bitcoin.MerkleRoot.String(), "$COINBASE", c.coinbase(1).TxID(),
		"$PARENT", parent.TxID(), "$LEFT", left.TxID(), "$RIGHT", right.TxID(), "$JOINED", joined.TxID(),
		"$parent", raw(parent), "$left", raw(left), "$right", raw(right), "$joined", raw(joined), "$rival", raw(spend(parent, 0, 5000, 1)),
	}
	c.expect(`
		getblockchaininfo => "bits":"207fffff","target":"7fffff00 … "size_on_disk": … not "size_on_disk":0
		getmininginfo => "networkhashps":0.003333 … "warnings":[
		getnetworkhashps [100,150] => 0.003333
		getnetworkhashps [-1] => 9.91495
		getnetworkhashps [0] => (-8) Invalid nblocks. Must be a positive number or -1.
		getnetworkhashps [100,201] => (-8) Block does not exist at specified height
		getchaintxstats => "txcount":201 … "window_block_count":199 … "window_tx_count":199 … "window_interval":116400
		getchaintxstats {"nblocks":1} => "txrate":0.001666
		getchaintxstats {"blockhash":"$FIRST"} => "txcount":2, … "window_block_count":0}
		getchaintxstats [200] => (-8) Invalid block count: should be between 0 and the block's height - 1
		getchaintxstats {"blockhash":"$NONE"} => (-5) Block not found
		getdeploymentinfo => "height":200 … "segwit":{"type":"buried","active":true … "taproot":{"type":"bip9","active":true … not testdummy
		getindexinfo => {"txindex":{"synced":true,"best_block_height":200}}
		getindexinfo ["foo"] => {}
		gettxoutsetinfo => "txouts":200,"bogosize":16800 … "total_amount":8725.00000000,"transactions":200
		gettxoutsetinfo ["hash_serialized_3",0] => "txouts":0 … "hash_serialized_3":"56944c5d3f98413ef45cf54545538103cc9f298e0575820ad3591376e2e0f65d"
		gettxoutsetinfo ["none"] => "txouts":200 … not hash_serialized
		gettxoutsetinfo ["foo"] => (-8) 'foo' is not a valid hash_type
		getblocktemplate [{"rules":["segwit"]}] => "version":536870912 … "vbavailable":{},"vbrequired":0 … "capabilities":["proposal"]
		getblocktemplate [{"mode":"foo"}] => (-8) Invalid mode
		generatetoaddress [1,"3J98t1WpEZ73CNmQviecrnyiWrnqRhWNLy"] => (-5) Error: Invalid address
		estimatesmartfee [1] => {"errors":["Insufficient data or no feerate found"],"blocks":0}
		estimatesmartfee [0] => (-8) Invalid conf_target, must be between 1 and 1008
		estimatesmartfee [1,"foo"] => (-8) Invalid estimate_mode parameter

		testmempoolaccept [["$parent","$left","$right","$joined"]] => not false … "vsize":96,"fees":{"base":0.00001920,"effective-feerate":0.00020000
		testmempoolaccept [["$parent","$left"],0.00019] => "allowed":true … "reject-reason":"max-fee-exceeded"
		testmempoolaccept [["$parent","$left"],0.0002] => not false
		testmempoolaccept [["$left"]] => "reject-reason":"missing-inputs"}
		testmempoolaccept [["$left","$parent"]] => "package-error":"package-not-sorted"
		testmempoolaccept [["$parent","$parent"]] => "package-error":"package-contains-duplicates"
		testmempoolaccept [["$parent","$left","$rival"]] => "package-error":"conflict-in-package"
		testmempoolaccept [[]] => []
		testmempoolaccept [["ff00baar"]] => (-22) … TX decode failed
		getrawmempool => []
		sendrawtransaction ["$parent"] => "$PARENT"
		sendrawtransaction ["$left"] => "$LEFT"
		sendrawtransaction ["$right"] => "$RIGHT"
		sendrawtransaction ["$joined"] => "$JOINED"
		testmempoolaccept [["$parent"]] => "reject-reason":"txn-already-in-mempool"
		getmempoolentry ["$PARENT"] => "descendantcount":4 … "ancestorcount":1 … "descendant":0.00015912 … "spentby":["$LEFT","$RIGHT"] … "bip125-replaceable":true
		getmempoolentry ["$JOINED"] => "ancestorcount":4 … "ancestor":0.00015912 … "depends":["$LEFT","$RIGHT"],"spentby":[]
		getrawmempool [true] => "descendantcount":2,"descendantsize":233,"ancestorcount":2,"ancestorsize":235
		getmempoolancestors ["$JOINED"] => ["$LEFT","$RIGHT","$PARENT"]
		getmempoolancestors ["$PARENT"] => []
		getmempooldescendants ["$LEFT",true] => {"$JOINED":{"vsize":137
		getmempooldescendants ["$NONE"] => (-5) Transaction not in mempool
		gettxspendingprevout [[{"txid":"$PARENT","vout":1},{"txid":"$JOINED","vout":0}]] => "vout":1,"spendingtxid":"$RIGHT"} … "vout":0}]
		gettxspendingprevout [[]] => (-8) Invalid parameter, outputs are missing
		gettxspendingprevout [[{"txid":"$PARENT"}]] => (-8) … missing vout key
		gettxoutproof [["$LEFT"]] => (-5) Transaction not yet in block
		getrawtransaction {"txid":"$LEFT","verbose":true} => "vsize":96 … not blockhash
		estimatesmartfee [2,"ECONOMICAL"] => {"feerate":0.00001000,"blocks":2}
	`, names...)
	names = append(names, "$NEW", c.mine(1).Hash.String())
	c.expect(`
		getblock ["$NEW",2] => "fee":0.00001920 … "desc":"addr($TO)# … not prevout
		getblock ["$NEW",3] => "prevout":{"generated":true,"height":1,"value":50.00000000 … "prevout":{"generated":false,"height":201
		getblock {"blockhash":"$NEW","verbose":true} => "$JOINED"]
		getblock ["$NEW","2"] => (-3) … JSON value of type string is not of expected type number
		getblockstats [201] => "txs":5 … "ins":5 … "totalfee":15912 … "minfee":1392 … "medianfee":2460 … "maxfeerate":100 … "feerate_percentiles":[10,10,20,21,100] … "subsidy":2500000000 … "utxo_increase_actual":1,
		getblockstats ["$TIP",["minfee","height"]] => {"height":200,"minfee":0}
		getblockstats [0] => "utxo_increase":1,"utxo_increase_actual":0,"utxo_size_inc":117
		getblockstats [202] => (-8) Target block height 202 after current tip 201
		getblockstats [1,["foo"]] => (-8) Invalid selected statistic 'foo'
		getrawtransaction ["$LEFT",1] => "confirmations":1 … not "fee" … not in_active_chain
		getrawtransaction ["$LEFT",2,"$NEW"] => "fee":0.00001920 … "prevout" … "in_active_chain":true
		getrawtransaction ["$COINBASE",2] => "coinbase" … not "fee"
		getrawtransaction ["$LEFT",1,"$TIP"] => (-5) No such transaction found
		getrawtransaction ["$LEFT",1,"$NONE"] => (-5) Block hash not found
		getrawtransaction ["$GENESISTX"] => (-5) The genesis block coinbase is not considered an ordinary transaction
		gettxoutproof [["$LEFT","$LEFT"]] => not (
		gettxoutproof [["$NONE"]] => (-5) Transaction not yet in block
		gettxoutproof [["$LEFT"],"$NONE"] => (-5) Block not found
		gettxoutproof [["$LEFT"],"$TIP"] => (-5) Not all transactions found in specified or retrieved block
		gettxoutsetinfo => "txouts":201 … "total_amount":8750.00000000
		scantxoutset ["start",["addr($TO)"]] => "success":true,"txouts":201,"height":201 … "total_amount":8750.00000000 … {"txid":"$JOINED","vout":0 … "coinbase":false,"height":201,"blockhash":"$NEW","confirmations":1} … not $COINBASE … not $LEFT
		scantxoutset ["start",[{"desc":"raw(51)","range":[1,2]}]] => "unspents":[],"total_amount":0.00000000
		scantxoutset ["start",["foo"]] => (-5)
		scantxoutset ["start",[{"desc":"d","range":-1}]] => (-8) … End of range is too high
		scantxoutset ["start",[{"desc":"d","range":[-1,10]}]] => (-8) … Range should be greater or equal than 0
		scantxoutset ["start",[{"desc":"d","range":[2,1]}]] => (-8) … must not have begin after end
		scantxoutset ["start",[{"desc":"d","range":[0,1000001]}]] => (-8) … Range is too large
		scantxoutset ["start"] => (-1) scanobjects argument is required for the start action
		scantxoutset ["status"] => null
		scantxoutset ["abort"] => false
		scantxoutset ["foo"] => (-8) Invalid action 'foo'

		invalidateblock ["$NEW"] => null
		getrawtransaction ["$LEFT",1,"$NEW"] => "in_active_chain":false … "confirmations":0 … not blocktime
		getchaintxstats {"blockhash":"$NEW"} => (-8) Block is not in main chain
		scantxoutset ["start",["addr($TO)"]] => "txouts":200 … $COINBASE … not $JOINED
	`, names...)
}

func TestAScanCanBeWatchedAndAborted(t *testing.T) {
	t.Parallel()
	const tpub = "tpubD6NzVbkrYhZ4WaWSyoBvQwbpLkojyoTZPRsgXELWz3Popb3qkjcJyJUGLnL4qHHoQvao8ESaAstxYSnhyswJ76uZPStJRJCTKvosUCJZL5B"
	c, result := newCaller(t, New(t, config.Regtest()).Full()), make(chan string)
	go func() { result <- c.ask("scantxoutset", `["start",[{"desc":"pkh(`+tpub+`/*)","range":999999}]]`) }()
	Eventually(t, "the scan runs", func() bool { return c.ask("scantxoutset", `["status"]`) == `{"progress":0}` })
	c.expect(`
		scantxoutset ["start",[]] => (-8) Scan already in progress
		scantxoutset ["abort"] => true`)
	if got := <-result; !strings.Contains(got, `"success":false`) {
		t.Error(got)
	}
}

func TestProposalsAndSubmittedBlocks(t *testing.T) {
	t.Parallel()
	c := newCaller(t, New(t, config.Regtest()).Full())
	c.mine(1)
	unknown := spend(spend(c.coinbase(1), 0, 1000, 1), 0, 1000, 1)
	for _, row := range []struct {
		proposed, submitted string
		spoil               func(*wire.MsgBlock)
	}{
		{"bad-txnmrklroot", "bad-txnmrklroot", nil},
		{"bad-cb-missing", "bad-cb-missing", func(b *wire.MsgBlock) { b.Transactions[0].TxIn[0].PreviousOutPoint.Index = 0 }},
		{"bad-cb-multiple", "bad-cb-multiple", func(b *wire.MsgBlock) { b.Transactions = append(b.Transactions, c.coinbase(1)) }},
		{"bad-txns-inputs-missingorspent", "bad-txns-inputs-missingorspent", func(b *wire.MsgBlock) {
			unknown.TxIn[0].Witness = nil
			b.Transactions[0].TxOut, b.Transactions = b.Transactions[0].TxOut[:1], append(b.Transactions, unknown)
		}},
		{"bad-cb-amount", "bad-cb-amount", func(b *wire.MsgBlock) { b.Transactions[0].TxOut[0].Value++ }},
		{"bad-diffbits", "bad-diffbits", func(b *wire.MsgBlock) { b.Header.Bits-- }},
		{"time-too-old", "time-too-old", func(b *wire.MsgBlock) { b.Header.Timestamp = c.Index.Tip().MedianTime() }},
		{"time-too-new", "time-too-new", func(b *wire.MsgBlock) { b.Header.Timestamp = b.Header.Timestamp.Add(3 * time.Hour) }},
		{"inconclusive-not-best-prevblk", "prev-blk-not-found", func(b *wire.MsgBlock) { b.Header.PrevBlock[0]++ }},
		{"does not commit", "does not commit", func(b *wire.MsgBlock) { b.Transactions[0].TxOut = b.Transactions[0].TxOut[:1] }},
		{"null", "null", func(*wire.MsgBlock) {}},
	} {
		d := Must(c.Producer.Prepare(toAnyone, true))
		block := &wire.MsgBlock{Header: d.Header.Bitcoin, Transactions: []*wire.MsgTx{d.Header.Coinbase}}
		if block.Header.MerkleRoot[0]++; row.spoil != nil {
			row.spoil(block)
			block.Header.MerkleRoot = blockchain.CalcMerkleRoot(btcutil.NewBlock(block).Transactions(), false)
		}
		solved := func(want bool) string {
			for (blockchain.CheckProofOfWork(btcutil.NewBlock(block), c.Index.Bitcoin().PowLimit) == nil) != want {
				block.Header.Nonce++
			}
			var encoded bytes.Buffer
			Check(block.Serialize(&encoded))
			return hex.EncodeToString(encoded.Bytes())
		}
		table := `
			getblocktemplate [{"mode":"proposal","data":"$unsolved"}] => ` + row.proposed + `
			submitblock ["$unsolved"] => high-hash
			submitblock ["$solved"] => ` + row.submitted
		if row.submitted == "null" {
			table += `
				submitblock ["$solved"] => "duplicate"
				submitblock ["$solved00"] => (-22) … Block decode failed
				getblocktemplate [{"mode":"proposal"}] => (-3) Missing data`
		}
		c.expect(table, "$unsolved", solved(false), "$solved", solved(true))
	}
	c.expect(`getblockcount => 2`)
}
