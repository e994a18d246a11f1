package ledger_test

import (
	"crypto/sha256"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/btcsuite/btcd/mempool"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/producer"
)

func refused(t testing.TB, c *chaintest.Chain, tx *wire.MsgTx, cause string) {
	t.Helper()
	_, err := c.Ledger.SubmitTx(tx, false)
	if _, ok := errors.AsType[mempool.RuleError](err); !ok || !strings.Contains(err.Error(), cause) {
		t.Fatalf("got %v, want a refusal for %q", err, cause)
	}
}

func mineTemplate(c *chaintest.Chain) *producer.Draft {
	d := producer.NewDraft(c.Index, Must(c.Ledger.Template(true)), chaintest.Keys[0].Script)
	c.Seal(d)
	Must(c.Ledger.Accept(c.Add(d.Header), d.Txs()))
	return d
}

func TestRefusedTransactionsLeaveNothingBehind(t *testing.T) {
	c, _, _ := funded(t, config.Regtest())
	before, _ := Memory()
	for i := range uint32(26) {
		tx := chaintest.Unfunded(i)
		refused(t, c, tx, "weight")
		tx.TxOut = tx.TxOut[:11_000]
		refused(t, c, tx, "orphan")
		Must(c.Ledger.SubmitTx(tx, true))
	}
	if after, _ := Memory(); after-before > 4<<20 {
		t.Errorf("the heap has grown by %d MiB", (after-before)>>20)
	}
}

var (
	anyone     = []byte{txscript.OP_TRUE}
	anyoneHash = sha256.Sum256(anyone)
	toAnyone   = append([]byte{0, 32}, anyoneHash[:]...)
)

// pass is a replaceable payment that needs no signature.
func pass(parent *wire.MsgTx, fee int64) *wire.MsgTx {
	in := &wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: parent.TxHash()}, Witness: wire.TxWitness{anyone}}
	return &wire.MsgTx{Version: 2, TxIn: []*wire.TxIn{in}, TxOut: []*wire.TxOut{wire.NewTxOut(parent.TxOut[0].Value-fee, toAnyone)}}
}

// longChain returns a confirmed transaction, and its descendants in the mempool.
func longChain(c *chaintest.Chain, coin wallet.Coin, length int) []*wire.MsgTx {
	txs := []*wire.MsgTx{Must(wallet.Spend([]wallet.Coin{coin}, wire.NewTxOut(coin.Value, toAnyone)))}
	c.Mine(c.Index.Tip(), txs[0])
	for i := range length {
		txs = append(txs, pass(txs[i], 1000))
		Must(c.Ledger.SubmitTx(txs[i+1], false))
	}
	return txs
}

func TestAConflictInALongChainIsCheapToRefuse(t *testing.T) {
	c, _, coin := funded(t, config.Regtest())
	txs := longChain(c, coin, 6000)
	forged := pass(txs[0], 1e8)
	forged.TxIn[0].Witness = wire.TxWitness{{txscript.OP_FALSE}}
	if bytes := Allocated(func() {
		refused(t, c, forged, "evicts more")
		refused(t, c, pass(txs[5999], 1e8), "too many unconfirmed ancestors")
	}); bytes > 4<<20 {
		t.Errorf("that took %d MiB", bytes>>20)
	}
}

func TestAChainOfSixHundredIsReplacedAndMined(t *testing.T) {
	c, _, coin := funded(t, config.Regtest())
	txs := longChain(c, coin, 600)
	bump := pass(txs[599], 5000)
	bump.TxIn[0].Witness = wire.TxWitness{{txscript.OP_FALSE}}
	refused(t, c, bump, "hash mismatch")
	Must(c.Ledger.SubmitTx(pass(txs[599], 5000), false))
	if mined := mineTemplate(c).Txs(); len(mined) != 600 || mined[599].TxHash() != bump.TxHash() {
		t.Errorf("%d were mined", len(mined))
	}
	refused(t, c, pass(txs[599], 5000), "already exists")
}

func TestOrphansEnterWithTheirParent(t *testing.T) {
	c, _, coin := funded(t, config.Regtest())
	parent := pass(longChain(c, coin, 0)[0], 1000)
	child := pass(parent, 1000)
	for _, tx := range []*wire.MsgTx{pass(child, 1000), child} {
		Must(c.Ledger.SubmitTx(tx, true))
	}
	if entered := Must(c.Ledger.SubmitTx(parent, true)); len(entered) != 3 {
		t.Errorf("%d entered", len(entered))
	}
}

func TestWhatNoPayloadHoldsIsRefused(t *testing.T) {
	network := config.Regtest()
	network.MaxPayload = 64 << 10
	c, _, coin := funded(t, network)
	refused(t, c, chaintest.Split(coin, 1800), "has room for")
	Must(c.Ledger.SubmitTx(chaintest.Split(coin, 1700), false))
	if len(mineTemplate(c).Records) != 1 {
		t.Error("one that fits is not mined")
	}
}

// The spent scripts make these records 200 times the size of their transactions.
func TestATemplatePricesPayloadBytes(t *testing.T) {
	network := config.Regtest()
	network.MaxPayload = 64 << 10
	c, tip, coin := funded(t, network)
	keys := txscript.NewScriptBuilder().AddOp(txscript.OP_0)
	for range 16 {
		keys.AddData(make([]byte, 520))
	}
	fat := wire.NewTxOut(1e6, Must(keys.AddOp(txscript.OP_16).AddOp(txscript.OP_CHECKMULTISIG).Script()))
	var points []*wire.TxIn
	for height := range int32(2) {
		fund := Must(wallet.Spend([]wallet.Coin{c.Reward(tip.Ancestor(2 + height))}, slices.Repeat([]*wire.TxOut{fat}, 7)...))
		c.Mine(c.Extend(c.Index.Tip(), 1), fund)
		for i := range uint32(7) {
			points = append(points, wire.NewTxIn(&wire.OutPoint{Hash: fund.TxHash(), Index: i}, []byte{txscript.OP_0}, nil))
		}
	}
	spend := func(ins []*wire.TxIn) *wire.MsgTx {
		return &wire.MsgTx{Version: 2, TxIn: ins, TxOut: []*wire.TxOut{wire.NewTxOut(int64(len(ins))*1e6-20_000, toAnyone)}}
	}
	refused(t, c, spend(points[:8]), "has room for")
	longChain(c, coin, 250)
	Must(c.Ledger.SubmitTx(spend(points[:7]), false))
	if first, second := mineTemplate(c), mineTemplate(c); len(first.Records) != 250 || len(second.Records) != 1 {
		t.Errorf("the blocks have %d and %d transactions", len(first.Records), len(second.Records))
	}
}

func TestADearAnnexIsNotStandard(t *testing.T) {
	c, tip, coin := funded(t, config.Regtest())
	out := chaintest.RepeatedSignature(1000)
	fund := Must(wallet.Spend([]wallet.Coin{coin}, out.Output))
	c.Mine(tip, fund)
	refused(t, c, out.SpendSigned(wire.OutPoint{Hash: fund.TxHash()}, 70_000), "annex")
	Must(c.Ledger.SubmitTx(out.SpendSigned(wire.OutPoint{Hash: fund.TxHash()}, 60_000), false))
}

func TestTransactionsExpireThroughARestart(t *testing.T) {
	const week = 7 * 24 * time.Hour
	c, _, coin := funded(t, config.Regtest())
	txs := longChain(c, coin, 3)
	c.Ledger.Age(txs[2].TxHash(), week)
	c.Close()
	c = chaintest.Open(t, c.Dir, config.Full, config.Regtest())
	for _, want := range []int{3, 1} {
		c.Ledger.Age(txs[2].TxHash(), week-time.Hour)
		if c.Extend(c.Index.Tip(), 1); len(c.Ledger.Mempool()) != want {
			t.Fatalf("%d transactions, want %d", len(c.Ledger.Mempool()), want)
		}
	}
}

// BenchmarkBlockBesideRefusals accepts a block of 500 payments, alone and while another
// goroutine offers transactions that are dear to refuse.
func BenchmarkBlockBesideRefusals(b *testing.B) {
	c, tip, coin := funded(b, config.Regtest())
	split := chaintest.Split(c.Reward(c.Extend(tip, 1).Ancestor(2)), 500)
	c.Mine(c.Index.Tip(), split)
	var coins []wallet.Coin
	for i := range split.TxOut {
		coins = append(coins, chaintest.Output(split, i))
	}
	txs := longChain(c, coin, 6000)
	accept := func(beside *wire.MsgTx) time.Duration {
		var payments []*wire.MsgTx
		for i, coin := range coins {
			payments = append(payments, chaintest.Split(coin, 1))
			coins[i] = chaintest.Output(payments[i], 0)
		}
		d := c.Draft(c.Index.Tip(), payments...)
		c.Seal(d)
		var done atomic.Bool
		var wg sync.WaitGroup
		wg.Go(func() {
			for i := 0; beside != nil && !done.Load() && i < 1e6; i++ {
				_, _ = c.Ledger.SubmitTx(beside, true)
			}
		})
		defer wg.Wait()
		defer done.Store(true)
		start := time.Now()
		Must(c.Ledger.Accept(c.Add(d.Header), payments))
		return time.Since(start)
	}
	attacks := map[string]*wire.MsgTx{"quiet": nil, "unfunded": chaintest.Unfunded(0), "descendants": pass(txs[0], 1e8), "ancestors": pass(txs[5999], 1e8)}
	total := make(map[string]time.Duration)
	for b.Loop() {
		for name, tx := range attacks {
			total[name] += accept(tx)
		}
	}
	for name, sum := range total {
		b.ReportMetric(float64(sum)/float64(total["quiet"]), name+"-ratio")
	}
}

// btcd's own orphan pool would keep the child, and then say that it is in the mempool already.
func TestATransactionThatLostItsParentCanComeBack(t *testing.T) {
	c, _, coin := funded(t, config.Regtest())
	root := longChain(c, coin, 0)[0]
	fork, parent := c.Index.Tip(), pass(root, 1000)
	first, child := c.Mine(fork, parent), pass(parent, 1000)
	Must(c.Ledger.SubmitTx(child, true))
	c.Extend(c.Mine(fork, pass(root, 2000)), 1)
	if entered := Must(c.Ledger.SubmitTx(child, true)); len(entered) > 0 || c.Ledger.MempoolCount() > 0 {
		t.Fatal("the child is in the mempool without its parent")
	}
	c.Extend(first, 2)
	if _, err := c.Ledger.SubmitTx(child, false); c.Ledger.MempoolTx(child.TxHash()) == nil {
		t.Errorf("the child is valid again, and gets: %v", err)
	}
}

func TestAScanOfTheCoinsHoldsUpNoBlock(t *testing.T) {
	c, tip, coin := funded(t, config.Regtest())
	seen := map[wire.OutPoint]bool{}
	Check(c.Ledger.EachCoin(t.Context(), tip, func(point wire.OutPoint, _ *payload.Spend) {
		if seen[point] = true; len(seen) == 1 {
			longChain(c, coin, 1)
		}
	}))
	if len(seen) != int(tip.Height) || !seen[coin.Point] || c.Index.Tip() == tip {
		t.Errorf("%d coins at height %d", len(seen), tip.Height)
	}
}
