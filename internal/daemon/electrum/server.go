// Package electrum serves version 1.4 of the Electrum protocol: JSON-RPC over TCP, a message to
// a line. docs/light-wallets.md lists its limits, and where it differs from other servers.
package electrum

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/history"
)

const (
	protocolVersion = "1.4"

	maxSessions = 32

	// maxLine holds the largest standard transaction, in hexadecimal.
	maxLine = 1 << 20

	// A session has at most maxPending calls under way, and a batch as many. Longer lines than
	// shortLine are taken one at a time.
	maxPending = 256
	shortLine  = 4 << 10

	// maxParams is more than any method takes.
	maxParams = 8

	// idleTime is twice the pause between Electrum's pings.
	idleTime  = 10 * time.Minute
	writeTime = 30 * time.Second
)

// A Server answers wallets from a node's histories.
type Server struct {
	Index   *chain.Index
	Source  history.Source
	Tracker *history.Tracker
	Log     *zap.Logger

	// FeeRate returns the satoshis for 1,000 virtual bytes that confirm within some blocks.
	FeeRate func(ctx context.Context, blocks int) (int64, error)

	// Broadcast fails in the words of Bitcoin Core, which wallets know.
	Broadcast func(context.Context, *wire.MsgTx) error

	// Locate returns the block of any transaction, or nil. A node without an index leaves it
	// nil: it must not ask a peer, since that would name a wallet's transaction.
	Locate func(txid chainhash.Hash) *chain.Entry
}

// Serve returns once ctx has ended and the listener is closed.
func (s *Server) Serve(ctx context.Context, listener net.Listener) {
	var sessions sync.WaitGroup
	defer sessions.Wait()
	seats := make(chan struct{}, maxSessions)
	for ctx.Err() == nil {
		conn, err := listener.Accept()
		if err != nil {
			notify.Wait(ctx, nil, time.Second) // it may be out of descriptors
			continue
		}
		select {
		case seats <- struct{}{}:
			sessions.Go(func() {
				newSession(s, conn).run(ctx)
				<-seats
			})
		default:
			s.Log.Debug("refusing an Electrum wallet: too many are connected")
			_ = conn.Close()
		}
	}
}
