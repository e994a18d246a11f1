package fullnode_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap/zapcore"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// flipCoin flips a bit of a coin's key in the tables of a chainstate. Before it, the txid is a Merkle root.
func flipCoin(dir string, coin wallet.Coin) {
	for _, path := range Must(filepath.Glob(filepath.Join(dir, "chainstate", "metadata", "*.ldb"))) {
		table := Must(os.ReadFile(path))
		if at := bytes.LastIndex(table, coin.Point.Hash[8:]); at >= 0 {
			table[at] ^= 1
			Check(os.WriteFile(path, table, 0o600))
		}
	}
}

func TestAFlippedBitInTheChainstateCondemnsNoBlock(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		t, miner := n.T, n.Full()
		var coins []wallet.Coin
		for range 150 {
			e := Must(miner.Producer.Mine(t.Context(), chaintest.Keys[0].Script))
			coins = append(coins, chaintest.Output(Must(miner.Index.Header(e)).Coinbase, 0))
		}
		// The middle one is in a part of the table that is not read at start.
		slices.SortFunc(coins, func(a, b wallet.Coin) int { return bytes.Compare(a.Point.Hash[:], b.Point.Hash[:]) })
		coin := coins[len(coins)/2]
		miner.Close()
		damaged := n.CopyDir(miner.Settings.DataDir)
		flipCoin(damaged, coin)
		miner = miner.Restart()
		Check(miner.Full.SendTx(chaintest.Split(coin, 2)))
		spend := miner.Mine(1)
		header, txs := Must(miner.Index.Header(spend)), Must(miner.Full.Ledger.Block(spend)).Transactions[1:]

		// This is what the release made of it, and the control: btcd does refuse the block.
		condemned := chaintest.Open(t, n.CopyDir(damaged), config.Full, n.Network)
		if _, err := condemned.Ledger.Accept(condemned.Add(header), txs); !chain.IsRuleError(err) {
			t.Fatalf("the damage gave %v", err)
		}
		entry := Must(condemned.DB.Get(store.Entries, spend.Hash[:]))
		entry[len(entry)-2] = byte(chain.Fraud)
		Check(condemned.DB.Put(store.Entries, spend.Hash[:], entry))
		condemned.Close()

		tip := miner.Mine(1)
		for _, dir := range []string{damaged, condemned.Dir} {
			Check(os.Remove(filepath.Join(dir, "identity.key")))
			Check(os.Remove(filepath.Join(dir, "seen", "identity.key.seen")))
			victim := Must(n.StartLike(miner, dir))
			victim.Connect(miner)
			n.AwaitTip(tip, victim)
			if !Within(time.Minute, victim.Role.Synced) || len(victim.Warnings()) > 0 || victim.Host.BanCount.Load() > 0 {
				t.Errorf("the warnings are %q", victim.Warnings())
			}
			// The mempool works with the new chainstate.
			Check(victim.Full.SendTx(chaintest.Split(chaintest.Output(txs[0], 0), 2)))
			victim.Close()
		}
	})
}

func TestABlockThatOnlyBtcdRefusesGetsNoVerdict(t *testing.T) {
	Virtual(t, config.Regtest(), func(n *Net) {
		var rebuilds atomic.Int32
		n.Hear = func(line zapcore.Entry) error {
			if strings.HasPrefix(line.Message, "rebuilding") {
				rebuilds.Add(1)
			}
			return nil
		}
		t, full := n.T, n.Full()
		tx := reward(t, full)(2)
		full.Index.Bitcoin().CoinbaseMaturity = 1 // for the audit, and not for btcd
		c := &chaintest.Chain{Index: full.Index, Ledger: full.Full.Ledger}
		d := c.Draft(full.Index.Tip(), tx)
		c.Seal(d)
		_, err := full.Full.Submit(d.Header, d.Txs())
		e := full.Index.Lookup(d.Header.Hash())
		if err == nil || p2p.Misbehaved(err) || full.Index.State(e).Fault != nil {
			t.Fatalf("got %v, and the block is %s", err, full.Verdict(e))
		}
		if time.Sleep(2 * time.Minute); !warns(full, "neither accept it nor prove it invalid") || full.Role.Synced() {
			t.Errorf("the warnings are %q", full.Warnings())
		}
		for _, want := range []int32{1, 2} {
			if _, err := full.Full.Submit(d.Header, d.Txs()); err == nil || rebuilds.Load() != want {
				t.Errorf("got %v after %d rebuilds, want %d", err, rebuilds.Load(), want)
			}
			time.Sleep(time.Duration(2-want) * ledger.SuspicionPause)
		}
		if full.Mine(2); len(full.Warnings()) > 0 || !full.Role.Synced() {
			t.Errorf("on a better chain, the warnings are %q", full.Warnings())
		}
		full = full.Restart()
		if e = full.Index.Lookup(e.Hash); full.Index.State(e).Fault != nil {
			t.Errorf("after a restart the block is %s", full.Verdict(e))
		}
	})
}
