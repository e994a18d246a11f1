package electrum

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/filter"
	"github.com/spar-node/spar/internal/history"
	. "github.com/spar-node/spar/internal/test/testkit"
)

var minersScript = []byte{1, 2}

// rewards is a chain in which each block pays the miner.
type rewards struct {
	history.Source
	changed notify.Signal
	tip     atomic.Pointer[chain.Entry]
	mempool history.Mempool
}

func reward(height int32) *wire.MsgTx {
	return &wire.MsgTx{TxOut: []*wire.TxOut{wire.NewTxOut(int64(height), minersScript)}}
}

func (r *rewards) mine() {
	parent := r.tip.Load()
	txid := reward(parent.Height + 1).TxHash()
	r.tip.Store(&chain.Entry{Hash: txid, Height: parent.Height + 1, Parent: parent, Bitcoin: wire.BlockHeader{MerkleRoot: txid}})
	r.changed.Fire()
}

func (r *rewards) Use() func()              { return func() {} }
func (r *rewards) Changed() <-chan struct{} { return r.changed.Next() }
func (r *rewards) View() history.View       { return history.View{Tip: r.tip.Load(), Mempool: &r.mempool} }

func (r *rewards) Block(_ context.Context, e *chain.Entry) (*history.Block, error) {
	return history.NewBlock(e, reward(e.Height), nil)
}

func (r *rewards) Filters(ctx context.Context, blocks []*chain.Entry) ([]filter.Filter, error) {
	return []filter.Filter{Must(r.Block(ctx, blocks[0])).Filter()}, nil
}

// converse runs a server's tracker and one session until the test ends, and returns the client's end.
func converse(t *testing.T, server *Server) net.Conn {
	ours, theirs := net.Pipe()
	var wg sync.WaitGroup
	t.Cleanup(wg.Wait)
	wg.Go(func() { server.Tracker.Run(t.Context()) })
	wg.Go(func() { newSession(server, ours).run(t.Context()) })
	return theirs
}

// The second block comes while the wallet has yet to read of the first.
func TestAWalletHearsOfABlockBeforeItsPayment(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := new(rewards)
		source.tip.Store(new(chain.Entry))
		tracker := history.NewTracker(source, zap.NewNop())
		theirs := converse(t, &Server{Tracker: tracker})
		lines := bufio.NewReader(theirs)
		Must(fmt.Fprintf(theirs, `[{"id":1,"method":"blockchain.headers.subscribe"},{"id":2,"method":"blockchain.scripthash.subscribe","params":["%v"]}]`+"\n",
			chainhash.Hash(filter.ItemOf(minersScript))))
		Must(lines.ReadString('\n'))
		for range 2 {
			source.mine()
			time.Sleep(time.Second)
		}
		for _, want := range []string{`"height":1`, `"height":2`, "scripthash"} {
			if line := Must(lines.ReadString('\n')); !strings.Contains(line, want) {
				t.Fatalf("in place of %s comes %s", want, line)
			}
		}
	})
}
