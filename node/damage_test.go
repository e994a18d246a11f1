package node_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/drill/misbehave"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A harm is done to one file in a copy of a data directory.
type harm struct {
	model     *Node
	dir, file string
	kind      string
}

func (h harm) apply(random *rand.Rand, dir string) string {
	path := filepath.Join(dir, h.file)
	data := Must(os.ReadFile(path))
	if h.kind == "remove" {
		Check(os.Remove(path))
		return "removed"
	}
	at := random.IntN(len(data))
	if h.kind == "flip" {
		data[at] ^= 1 << random.IntN(8)
	} else {
		data = data[:at]
	}
	Check(os.WriteFile(path, data, 0o600))
	return fmt.Sprintf("%s at %d", h.kind, at)
}

func harmsOf(model *Node, dir string) (harms []harm) {
	Check(fs.WalkDir(os.DirFS(dir), ".", func(file string, entry fs.DirEntry, err error) error {
		for _, kind := range []string{"flip", "truncate", "remove"} {
			if err == nil && !entry.IsDir() && (kind == "remove" || Must(entry.Info()).Size() > 0) {
				harms = append(harms, harm{model, dir, filepath.FromSlash(file), kind})
			}
		}
		return err
	}))
	return harms
}

// A truth is where every node has to end.
type truth struct {
	tip, bad *chain.Entry
	balance  float64
}

var errWrongState = errors.New("it runs on in a wrong state")

// try runs a node on a directory. It fails with what stopped the node, or with errWrongState.
func (want truth) try(n *Net, model *Node, dir string) error {
	node, err := n.StartLike(model, dir)
	if err != nil {
		return err
	}
	right := func() bool {
		if node.Index.Tip().Hash != want.tip.Hash || !node.Role.Synced() || node.Host.ID() != model.Host.ID() {
			return false
		}
		if bad := node.Index.Lookup(want.bad.Hash); bad == nil || node.Index.State(bad).Reason != chain.Fraud {
			return false
		}
		for e := node.Index.Tip(); e.Parent != nil; e = e.Parent {
			if _, err := Call[json.RawMessage](node, map[bool]string{true: "getblock", false: "getavailability"}[node.Full != nil], e.Hash.String()); err != nil {
				return false
			}
		}
		balance, _ := Call[float64](node, "getbalance")
		return node.Full == nil || balance == want.balance
	}
	ended := Within(time.Minute, func() bool { return !node.Running() || right() })
	if err := node.Finish(); err != nil || ended {
		return err
	}
	return fmt.Errorf("%w, at height %d", errWrongState, node.Index.Tip().Height)
}

func TestEveryDamagedFileIsMendedOrNamed(t *testing.T) {
	Virtual(t, QuickRegtest(t), func(n *Net) {
		n.Quiet = true
		t, miner := n.T, n.Full(Misbehaving)
		full, light := n.Full(To(miner)), n.Light(To(miner))
		n.AwaitTip(miner.Mine(5), full)
		n.AwaitTip(full.Mine(10), miner, light)
		bad := miner.Attack(misbehave.BadSignature, misbehave.Options{})
		n.Await(bad, "fraud", full, light)
		full, light = full.Restart(To(miner)), light.Restart(To(miner)) // which turns the journals into tables
		n.AwaitTip(full.MinePaying(5), miner, light)

		var harms []harm
		for _, node := range []*Node{full, light} {
			synctest.Wait()
			killed := n.CopyDir(node.Settings.DataDir)
			node.Close()
			harms = slices.Concat(harms, harmsOf(node, killed), harmsOf(node, n.CopyDir(node.Settings.DataDir)))
		}
		// Meanwhile the chain leaves the copies' last block, and spends coins that they hold.
		full = full.Restart(To(miner))
		Check(miner.Full.Invalidate(miner.Index.Tip()))
		n.AwaitTip(miner.MinePaying(3), full)
		time.Sleep(time.Second)
		want := truth{miner.Index.Tip(), bad, Must(Call[float64](full, "getbalance"))}
		if full.Close(); want.balance == 0 {
			t.Fatal("there are no coins to lose")
		}

		random, stopped := rand.New(rand.NewPCG(16, 0)), 0
		random.Shuffle(len(harms), func(i, j int) { harms[i], harms[j] = harms[j], harms[i] })
		runs := Scale(40, 200)
		for i := range runs {
			h := harms[i%len(harms)]
			dir := n.CopyDir(h.dir)
			what := fmt.Sprintf("run %d, %s node, %s %s", i, h.model.Settings.Role, h.file, h.apply(random, dir))
			err := want.try(n, h.model, dir)
			if err != nil {
				stopped++
				if advice := err.Error(); !strings.Contains(advice, filepath.Base(h.file)) || !followAdvice(advice, h, dir) {
					t.Errorf("%s: %v", what, err)
				} else if err := want.try(n, h.model, dir); err != nil {
					t.Errorf("%s: after the way back, %v", what, err)
				}
			}
			Check(os.RemoveAll(dir))
		}
		t.Logf("%d runs of %d harms; %d stopped the node", runs, len(harms), stopped)
	})
}

// followAdvice does what an error says, and reports whether it names a way back.
func followAdvice(advice string, h harm, dir string) bool {
	path, store := filepath.Join(dir, h.file), filepath.Join(dir, "store")
	_, content, dictated := strings.Cut(advice, "make that file hold ")
	switch {
	case strings.Contains(advice, "move "+store+" away") && filepath.Dir(path) == store:
		Check(os.RemoveAll(store))
	case strings.Contains(advice, "restore it from a backup"):
		Check(os.WriteFile(path, Must(os.ReadFile(filepath.Join(h.dir, h.file))), 0o600))
	case dictated:
		Check(os.WriteFile(path, []byte(content), 0o600))
	default:
		return false
	}
	return true
}
