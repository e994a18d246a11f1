package nettest

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/test/chaintest"
	"github.com/spar-node/spar/p2p"
)

// These moves are well-formed, and need no hash power. Each holds what it can of a node until
// the node takes it back.

// OpenStreams opens streams that send the start of a request, and then nothing. With the whole
// of one, they never read the reply.
func (r *Rogue) OpenStreams(to *Node, protocol p2p.Protocol, count int, start []byte) {
	for range count {
		ctx, cancel := context.WithTimeout(r.net.T.Context(), time.Second)
		if s, err := r.Host.Open(ctx, to.Host.ID(), protocol); err == nil && s.SetWriteDeadline(time.Now().Add(time.Second)) == nil {
			_, _ = s.Write(start) // the node may have reset it
		}
		cancel()
	}
}

// OpenSockets connects to a node of a virtual net, and never starts the handshake.
func (r *Rogue) OpenSockets(to *Node, count int) {
	var wg sync.WaitGroup
	ctx, cancel := context.WithTimeout(r.net.T.Context(), time.Second)
	defer cancel()
	for range count {
		wg.Go(func() {
			if conn, err := r.Machine.DialContext(ctx, "tcp", fmt.Sprint(to.Machine.IP, ":18444")); err == nil {
				r.net.T.Cleanup(func() { _ = conn.Close() })
			}
		})
	}
	wg.Wait()
}

// GossipOrphans gossips headers whose parents the rogue alone has. A node's check of one lasts
// until the rogue has answered for that parent.
func (r *Rogue) GossipOrphans(count int) {
	parent := r.Mine(r.Genesis(), Bare)
	for range count {
		r.Spread(r.Mine(parent.Entry, Bare))
	}
}

// SubmitUnfunded hands a full node transactions that it has to refuse.
func (r *Rogue) SubmitUnfunded(to *Node, count int) {
	for i := range count {
		r.OpenStreams(to, p2p.Submit, 1, codec.AppendBytes(nil, btcwire.AppendTx(nil, chaintest.Unfunded(uint32(i)))))
	}
}
