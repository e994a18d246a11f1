package ledger_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/producer"
)

func funded(t testing.TB, network *config.Network) (*chaintest.Chain, *chain.Entry, wallet.Coin) {
	c := chaintest.Open(t, t.TempDir(), config.Full, network)
	tip := c.Extend(c.Index.Tip(), 101)
	return c, tip, c.Reward(tip.Ancestor(1))
}

func TestAChangedWitnessDoesNotCondemnTheBlock(t *testing.T) {
	c, tip, coin := funded(t, config.Regtest())
	tx := chaintest.Split(coin, 2)
	d := c.Draft(tip, tx)
	c.Seal(d)
	e := c.Add(d.Header)
	witness, input := tx.Copy(), tx.Copy()
	witness.TxIn[0].Witness[0][10] ^= 1
	input.TxIn[0].PreviousOutPoint.Index = 9
	for _, txs := range [][]*wire.MsgTx{{witness}, {input}, {tx, tx}, nil} {
		if _, err := c.Ledger.Accept(e, txs); !errors.Is(err, ledger.ErrMismatch) || c.Index.State(e).Fault != nil {
			t.Fatalf("got %v", err)
		}
	}
	if Must(c.Ledger.Accept(e, d.Txs())); c.Index.Tip() != e {
		t.Error("the true block was not accepted afterwards")
	}
}

func TestPayloadsFollowTheirOwnBranch(t *testing.T) {
	c, fork, coin := funded(t, config.Regtest())
	parent := chaintest.Split(coin, 2)
	child := chaintest.Split(chaintest.Output(parent, 1), 2)
	first := c.Mine(c.Mine(fork, parent), child)
	other := chaintest.Split(c.Reward(fork.Ancestor(2)), 2)
	second := c.Mine(c.Mine(c.Mine(fork), other, parent), child)
	if c.Index.Tip() != second {
		t.Fatal("no reorganisation")
	}
	for e, want := range map[*chain.Entry]payload.Spend{first: {Height: 102, Position: 1}, second: {Height: 103, Position: 2}} {
		got := Must(payload.ParseRecord(Must(c.Ledger.Tree(e)).Data()[payload.Layout(2).Records():])).Spends[0]
		if got.Height != want.Height || got.Position != want.Position || got.Output.Value != parent.TxOut[1].Value {
			t.Errorf("at height %d the input is described as %+v", e.Height, got)
		}
	}
	if origin := Must(c.Ledger.Find(first, other.TxHash())); origin != nil {
		t.Error("found a transaction of the other branch")
	}
}

func TestADamagedSpendIsReported(t *testing.T) {
	c, fork, coin := funded(t, config.Regtest())
	tx := chaintest.Split(coin, 2)
	tip, spent := c.Mine(fork, tx), tx.TxIn[0].PreviousOutPoint
	if got := Must(c.Ledger.Spender(tip, spent)); got.Height != tip.Height || got.Position != 1 {
		t.Fatalf("the spender is %+v", got)
	}
	var batch store.Batch
	Check(c.DB.Each(store.Spends, nil, func(key, value []byte) error {
		batch.Put(store.Spends, key, value[1:])
		return nil
	}))
	Check(c.DB.Write(&batch))
	if _, err := c.Ledger.Spender(tip, spent); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("got %v", err)
	}
}

func TestAnInvalidBranchNeverTakesOver(t *testing.T) {
	c, fork, coin := funded(t, config.Regtest())
	tip := c.Extend(fork, 2)
	parent := fork
	var err error
	for _, txs := range [][]*wire.MsgTx{{chaintest.Split(coin, 1), chaintest.Split(coin, 2)}, nil, nil} {
		d := c.Draft(parent, txs...)
		c.Seal(d)
		parent = c.Add(d.Header)
		_, err = c.Ledger.Accept(parent, txs)
	}
	// btcd calls a block that it has refused a duplicate.
	_, again := c.Ledger.Accept(parent, nil)
	if c.Index.Tip() != tip || !chain.IsRuleError(err) || !chain.IsRuleError(again) {
		t.Errorf("the tip is at %d, after %v and %v", c.Index.Tip().Height, err, again)
	}
	if next := c.Mine(tip); c.Index.Tip() != next {
		t.Error("the valid chain does not go on")
	}
}

func TestBlocksAreReplayedIntoALostChainstate(t *testing.T) {
	c, fork, coin := funded(t, config.Regtest())
	tx := chaintest.Split(coin, 2)
	c.Mine(fork)
	tip := c.Mine(c.Mine(fork, tx))
	c.Extend(fork, 2) // a tie, which the first seen must keep winning
	waiting := chaintest.Split(chaintest.Output(tx, 0), 2)
	Must(c.Ledger.SubmitTx(waiting, false))
	c.Close()
	Check(os.RemoveAll(filepath.Join(c.Dir, "chainstate")))

	c = chaintest.Open(t, c.Dir, config.Full, config.Regtest())
	if c.Index.Tip().Hash != tip.Hash || Must(c.Ledger.Template(true)).Parent.Hash != tip.Hash {
		t.Error("another tip")
	}
	if c.Ledger.BtcdHas(coin.Point) || !c.Ledger.BtcdHas(chaintest.Output(tx, 1).Point) {
		t.Error("other coins")
	}
	if c.Ledger.MempoolTx(waiting.TxHash()) == nil {
		t.Error("the mempool was lost")
	}
}

func TestTheMempoolFollowsTheChain(t *testing.T) {
	c, fork, coin := funded(t, config.Regtest())
	tx := chaintest.Split(coin, 2)
	child := chaintest.Split(chaintest.Output(tx, 0), 2)
	Must(c.Ledger.SubmitTx(tx, false))
	Must(c.Ledger.SubmitTx(child, false))
	size := func(want int, when string) {
		t.Helper()
		if got := len(c.Ledger.Mempool()); got != want {
			t.Fatalf("%d transactions %s, want %d", got, when, want)
		}
	}
	c.Mine(fork, tx)
	size(1, "after one was mined")
	tip := c.Extend(fork, 2)
	size(2, "after a reorganisation")
	c.Mine(tip, chaintest.Split(coin, 3))
	size(0, "after a conflicting payment")
}

func TestTemplatesRespectThePayloadCap(t *testing.T) {
	network := config.Regtest()
	network.MaxPayload = 16 << 10
	c, tip, coin := funded(t, network)
	split := chaintest.Split(coin, 60)
	c.Mine(tip, split)
	for i := range split.TxOut {
		tx := chaintest.Split(chaintest.Output(split, i), 2)
		Must(c.Ledger.SubmitTx(tx, false))
		Must(c.Ledger.SubmitTx(chaintest.Split(chaintest.Output(tx, 0), 2), false))
	}
	blocks := 0
	for ; len(c.Ledger.Mempool()) > 0 && blocks < 10; blocks++ {
		d := producer.NewDraft(c.Index, Must(c.Ledger.Template(true)), chaintest.Keys[0].Script)
		c.Seal(d)
		Must(c.Ledger.Accept(c.Add(d.Header), d.Txs())) // the header rules enforce the cap
	}
	if blocks != 3 {
		t.Errorf("40 kB of payload took %d blocks of 16 KiB", blocks)
	}
}

func TestAFullMempoolKeepsTheBestFees(t *testing.T) {
	c, tip, coin := funded(t, config.Regtest())
	split := chaintest.Split(coin, 40)
	c.Mine(tip, split)
	c.Ledger.LimitMempool(2000)
	pay := func(i int, fee int64) (*wire.MsgTx, error) {
		coin := chaintest.Output(split, i)
		tx := Must(wallet.Spend([]wallet.Coin{coin}, wire.NewTxOut(coin.Value-fee, coin.Key.Script)))
		_, err := c.Ledger.SubmitTx(tx, false)
		return tx, err
	}
	best := Must(pay(0, 100_000))
	refused, bytes := 0, 0
	for i := 1; i < 40; i++ {
		if _, err := pay(i, int64(5000-100*i)); err != nil {
			refused++
		}
	}
	for _, desc := range c.Ledger.Mempool() {
		bytes += desc.Tx.MsgTx().SerializeSize()
	}
	if bytes > 2000 || refused == 0 || c.Ledger.MempoolTx(best.TxHash()) == nil {
		t.Errorf("%d bytes held, %d refused", bytes, refused)
	}
}
