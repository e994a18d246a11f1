package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/notify"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// peakMemory returns the largest resident size that a daemon has had.
func peakMemory(t testing.TB, d *daemon) (bytes int) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", d.Pid()))
	Need(t, err)
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	Must(fmt.Sscan(line, &bytes))
	return bytes << 10
}

// capMemory has the kernel refuse a daemon any more writable memory than it has set aside at
// its start and a limit, where the machine has prlimit. Go never unmaps its heap, so this is
// stricter than a cap on what is resident.
func capMemory(t *testing.T, d *daemon, limit int) bool {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", d.Pid()))
	if err == nil {
		_, line, _ := strings.Cut(string(status), "VmData:")
		var mapped int
		Must(fmt.Sscan(line, &mapped))
		untouched := max(0, mapped<<10-peakMemory(t, d))
		err = exec.CommandContext(t.Context(), "prlimit", fmt.Sprint("--pid=", d.Pid()), fmt.Sprint("--data=", limit+untouched)).Run()
	}
	if err != nil {
		t.Logf("the kernel does not enforce the cap: %v", err)
	}
	return err == nil
}

// Half of each block's samples are answered slowly, and the rest never. The control has a cap
// that one such block exceeds, and shows that the kernel enforces it.
func TestWithheldBlocksStayWithinTheCap(t *testing.T) {
	t.Parallel()
	for name, limit := range map[string]int{"attack": 1 << 30, "control": 64 << 20} {
		t.Run(name, func(t *testing.T) {
			inTurn(t)
			net, d := New(t, config.Regtest()), spawn(t, "full")
			if !capMemory(t, d, limit) && name == "control" {
				t.Skip()
			}
			var tree *cmt.Tree
			var answered atomic.Int64
			for range 10 {
				r := net.Rogue()
				if tree == nil {
					tree = Must(cmt.Build(r.Index.Params(r.Genesis().Generations), make([]byte, 4<<20)))
				}
				r.Serve(func(ctx context.Context, ask Ask) bool {
					return ask.Protocol == p2p.Samples && notify.Wait(ctx, nil, time.Second) && ask.Index%2 == 0 && answered.Add(1) > 0
				})
				var tips []*chain.Entry
				for range 4 {
					tips = append(tips, r.MineOver(r.Genesis(), tree).Entry)
				}
				r.Claim(tips...)
				r.Host.AddPeer(Must(new(config.Settings).ParsePeer(d.Address)))
			}
			var dead error
			Eventually(t, "the node has worked on the blocks", func() bool {
				time.Sleep(100 * time.Millisecond)
				_, dead = d.Info(t.Context())
				return dead != nil || answered.Load() > int64(Scale(300, 4000))
			})
			if (dead != nil) != (name == "control") {
				t.Fatalf("after %d samples: %v", answered.Load(), dead)
			}
			if dead == nil {
				peak := peakMemory(t, d)
				if t.Logf("peak memory %d MiB", peak>>20); peak > limit {
					t.Error("that is above the cap")
				}
			}
		})
	}
}
