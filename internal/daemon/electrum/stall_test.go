package electrum

import (
	"bufio"
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/history"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// stalling is a chain whose servers leave every request for a block open.
type stalling struct {
	rewards
	asked chan struct{}
}

func (s *stalling) Block(ctx context.Context, _ *chain.Entry) (*history.Block, error) {
	close(s.asked)
	<-ctx.Done()
	return nil, ctx.Err()
}

// The block comes after a call has waited for its history, and before it is answered. The test
// is on the wall clock, since virtual time stands still while a goroutine waits for a mutex.
func TestAStalledFetchHoldsUpNoOtherCall(t *testing.T) {
	source := &stalling{asked: make(chan struct{})}
	source.tip.Store(new(chain.Entry))
	server := &Server{Tracker: history.NewTracker(source, zap.NewNop()), Broadcast: func(context.Context, *wire.MsgTx) error {
		source.mine()
		<-source.asked
		return nil
	}}
	theirs := converse(t, server)
	Must(fmt.Fprintf(theirs, `[{"id":1,"method":"blockchain.scripthash.get_history","params":["%v"]},{"id":2,"method":"blockchain.transaction.broadcast","params":["%x"]}]`+"\n",
		chainhash.Hash(filter.ItemOf(minersScript)), btcwire.AppendTx(nil, &wire.MsgTx{TxIn: []*wire.TxIn{{}}})))
	<-source.asked
	time.Sleep(100 * time.Millisecond)
	Must(fmt.Fprintln(theirs, `{"id":3,"method":"server.ping"}`))
	Check(theirs.SetReadDeadline(time.Now().Add(5 * time.Second)))
	for lines := bufio.NewScanner(theirs); lines.Scan(); {
		if strings.Contains(lines.Text(), `"id":3`) {
			return
		}
	}
	t.Error("the ping is not answered")
}
