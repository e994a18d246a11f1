package electrum

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/history"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func liveBytes() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // for what pools hold
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// The client reads one byte, so the session stands in the middle of its answer.
func TestABatchHoldsNoCopyOfAHistoryForEachCall(t *testing.T) {
	const payments = 2000
	source := new(rewards)
	source.tip.Store(new(chain.Entry))
	for range payments {
		source.mine()
	}
	tracker, item := history.NewTracker(source, zap.NewNop()), filter.ItemOf(minersScript)
	theirs := converse(t, &Server{Tracker: tracker})
	defer Must(tracker.Watch(item))()
	Must(tracker.History(t.Context(), item))

	before := liveBytes()
	call := fmt.Sprintf(`{"id":1,"method":"blockchain.scripthash.get_history","params":["%v"]}`, chainhash.Hash(item))
	Must(fmt.Fprintf(theirs, "[%s]\n", strings.Join(slices.Repeat([]string{call}, maxPending), ",")))
	Must(theirs.Read(make([]byte, 1)))
	if held := liveBytes() - before; held > 2<<20 {
		t.Errorf("the session holds %d KiB", held>>10)
	}
}
