package ledger_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/syndtr/goleveldb/leveldb"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// openWatched also returns the warnings, each of which is of a rebuild.
func openWatched(t *testing.T, dir string, prepare func(*chaintest.Chain)) (*chaintest.Chain, *observer.ObservedLogs, error) {
	network := config.Regtest()
	core, rebuilds := observer.New(zap.WarnLevel)
	c := &chaintest.Chain{Dir: dir, DB: Must(store.Open(dir, string(config.Full), network.ID()))}
	c.Index = Must(chain.OpenIndex(c.DB, network, config.Full, new(chain.Clock)))
	prepare(c)
	var err error
	if c.Ledger, err = ledger.Open(dir, c.DB, c.Index, zap.New(core)); err != nil {
		return nil, rebuilds, errors.Join(err, c.DB.Close())
	}
	c.Close = sync.OnceFunc(func() { Check(errors.Join(c.Ledger.Close(), c.DB.Close())) })
	t.Cleanup(c.Close)
	return c, rebuilds, nil
}

func reopen(t *testing.T, c *chaintest.Chain) (*chaintest.Chain, *observer.ObservedLogs) {
	c.Close()
	c, rebuilds, err := openWatched(t, c.Dir, func(*chaintest.Chain) {})
	Check(err)
	return c, rebuilds
}

// records returns what btcd's database holds under the keys with some bytes in them.
func records(c *chaintest.Chain, part string, change func(*leveldb.DB, map[string][]byte)) map[string][]byte {
	c.Close()
	level := Must(leveldb.OpenFile(filepath.Join(c.Dir, "chainstate", "metadata"), nil))
	found, all := map[string][]byte{}, level.NewIterator(nil, nil)
	for all.Next() {
		if strings.Contains(string(all.Key()), part) {
			found[string(all.Key())] = []byte(string(all.Value()))
		}
	}
	all.Release()
	change(level, found)
	Check(level.Close())
	return found
}

func lose(level *leveldb.DB, found map[string][]byte) {
	if len(found) == 0 {
		panic("no such record")
	}
	for key := range found {
		Check(level.Delete([]byte(key), nil))
	}
}

func TestACoinThatBtcdHasBackIsStillSpent(t *testing.T) {
	c, tip, coin := funded(t, config.Regtest())
	kept := records(c, string(coin.Point.Hash[:]), func(*leveldb.DB, map[string][]byte) {})
	c, _ = reopen(t, c)
	tip = c.Mine(c.Index.Lookup(tip.Hash), chaintest.Split(coin, 2))
	records(c, "", func(level *leveldb.DB, _ map[string][]byte) {
		for key, value := range kept {
			Check(level.Put([]byte(key), value, nil))
		}
	})
	if c, _ = reopen(t, c); !c.Ledger.BtcdHas(coin.Point) {
		t.Fatal("the damage has not taken")
	}
	d := c.Draft(c.Index.Tip(), chaintest.Split(coin, 3))
	c.Seal(d)
	if _, err := c.Ledger.Accept(c.Add(d.Header), d.Txs()); !chain.IsRuleError(err) || c.Index.Tip().Hash != tip.Hash {
		t.Errorf("a double spend gave %v", err)
	}
	if Must(c.Ledger.Unspent(coin.Point)) != nil {
		t.Error("the coin is shown as unspent")
	}
}

func TestACoinThatBtcdHasLostIsStillThere(t *testing.T) {
	c, _, coin := funded(t, config.Regtest())
	records(c, string(coin.Point.Hash[:]), lose)
	c, rebuilds := reopen(t, c)
	if c.Ledger.BtcdHas(coin.Point) || Must(c.Ledger.Unspent(coin.Point)) == nil {
		t.Fatal("the damage has not taken, or it shows")
	}
	d := c.Draft(c.Index.Tip(), chaintest.Split(coin, 2))
	c.Seal(d)
	if err := c.Ledger.Vet(d.Header.Block(d.Txs()), d.Records); err != nil || rebuilds.Len() != 1 {
		t.Errorf("got %v after %d rebuilds", err, rebuilds.Len())
	}
	if Check(c.Ledger.Suspect(errors.New("again"))); rebuilds.Len() != 1 {
		t.Error("suspicion has no pause")
	}
}

func TestALostBucketIsNoPanic(t *testing.T) {
	c, _, coin := funded(t, config.Regtest())
	records(c, "bidx\x00\x00\x00\x00spendjournal", lose)
	c, rebuilds := reopen(t, c)
	if e := c.Mine(c.Index.Tip(), chaintest.Split(coin, 2)); c.Index.Tip() != e || c.Ledger.BtcdTip() != e.Hash || rebuilds.Len() != 1 {
		t.Errorf("the tip is at %d after %d rebuilds", c.Index.Tip().Height, rebuilds.Len())
	}
}

func TestAFailedOpenLeavesNoFileOpen(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("on Windows, the rebuild itself would fail")
	}
	blocks := filepath.Join("chainstate", "000000000.fdb")
	for name, harm := range map[string]func(*chaintest.Chain){
		"blocks cut short": func(c *chaintest.Chain) { Check(os.Truncate(filepath.Join(c.Dir, blocks), 100)) },
		"blocks missing":   func(c *chaintest.Chain) { Check(os.Remove(filepath.Join(c.Dir, blocks))) },
		"a stray file":     func(c *chaintest.Chain) { Check(os.WriteFile(filepath.Join(c.Dir, blocks+" copy.fdb"), nil, 0o600)) },
		"no write cursor":  func(c *chaintest.Chain) { records(c, "ffldb-writeloc", lose) },
		"no tip":           func(c *chaintest.Chain) { records(c, "chainstate", lose) },
	} {
		c := chaintest.New(t, config.Full)
		tip := c.Extend(c.Index.Tip(), 2)
		c.Close()
		harm(c)
		c, rebuilds := reopen(t, c)
		if rebuilds.Len() != 1 || c.Ledger.BtcdTip() != tip.Hash {
			t.Errorf("%s: %d rebuilds", name, rebuilds.Len())
		}
		c.Close()
		for _, handle := range Must(filepath.Glob("/proc/self/fd/*")) {
			if path, _ := os.Readlink(handle); strings.HasPrefix(path, c.Dir) {
				t.Errorf("%s: %s is still open", name, path)
			}
		}
	}
}

func TestALostBlockIsBlamedOnTheStore(t *testing.T) {
	c := chaintest.New(t, config.Full)
	tip := c.Extend(c.Index.Tip(), 2)
	c.Close()
	Check(os.RemoveAll(filepath.Join(c.Dir, "chainstate")))
	_, rebuilds, err := openWatched(t, c.Dir, func(c *chaintest.Chain) {
		var batch store.Batch
		batch.Delete(store.Bodies, tip.Hash[:])
		Check(c.DB.Write(&batch))
	})
	if text := fmt.Sprint(err); !strings.Contains(text, "move "+filepath.Join(c.Dir, "store")) || strings.Contains(text, "chainstate") || rebuilds.Len() > 0 {
		t.Errorf("got %v after %d rebuilds", err, rebuilds.Len())
	}
}

func TestASlowClockCostsNoStoredBlock(t *testing.T) {
	c := chaintest.New(t, config.Full)
	d := c.Draft(c.Index.Tip())
	d.Header.Bitcoin.Timestamp = d.Header.Bitcoin.Timestamp.Add(3 * time.Hour)
	c.Seal(d)
	c.Index.Clock.Shift(3 * time.Hour)
	Must(c.Ledger.Accept(c.Add(d.Header), nil))
	c.Close()
	Check(os.RemoveAll(filepath.Join(c.Dir, "chainstate")))
	if c, _ = reopen(t, c); c.Ledger.BtcdTip() != d.Header.Hash() || c.Add(d.Header) != c.Index.Tip() {
		t.Error("the block is gone")
	}
}

func TestAFolderMayHaveAnyName(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("it has no such names")
	}
	for i, name := range []string{`a [b] *?%d\x`, "[", "[home]"} {
		dir := filepath.Join(t.TempDir(), name)
		if Check(os.Mkdir(dir, 0o700)); i > 0 {
			t.Setenv("TMPDIR", dir)
		}
		c := chaintest.Open(t, dir, config.Full, config.Regtest())
		tip := c.Extend(c.Index.Tip(), 2)
		if c, rebuilds := reopen(t, c); rebuilds.Len() > 0 || c.Ledger.BtcdTip() != tip.Hash {
			t.Errorf("%s: %v", name, rebuilds.All())
		}
	}
}

func TestAChainstateOnAMissingDiskIsNamed(t *testing.T) {
	dir := t.TempDir()
	Need(t, os.Symlink(filepath.Join(dir, "unmounted"), filepath.Join(dir, "chainstate")))
	if _, _, err := openWatched(t, dir, func(*chaintest.Chain) {}); !strings.Contains(fmt.Sprint(err), "unmounted, which is missing; mount") {
		t.Errorf("got %v", err)
	}
}
