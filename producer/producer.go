// Package producer mines blocks: it fills a template, codes its payload, seals the
// header and does the proof of work.
//
// It works for a full node that package node has put together. Programs mine through
// that node's settings, or its RPC methods getblocktemplate and submitblock.
package producer

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/fullnode"
	"github.com/spar-node/spar/internal/base/notify"
)

// refresh is how long the miner stays with one template.
const refresh = 30 * time.Second

// A Producer mines on a full node's tip. It is safe for concurrent use.
type Producer struct {
	node *fullnode.Node
	mu   sync.Mutex // one block at a time, so that callers do not fork each other
}

// New returns a producer for a node.
func New(node *fullnode.Node) *Producer { return &Producer{node: node} }

// Mine mines one block that pays to a script, and announces it.
func (p *Producer) Mine(ctx context.Context, payTo []byte) (*chain.Entry, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for ctx.Err() == nil {
		d, err := p.Prepare(payTo, true)
		if err != nil {
			return nil, err
		}
		if p.solveWhileFresh(ctx, d) {
			return p.node.Submit(d.Header, d.Txs())
		}
	}
	return nil, ctx.Err()
}

// solveWhileFresh gives up when the tip moves or the template grows old.
func (p *Producer) solveWhileFresh(ctx context.Context, d *Draft) bool {
	for end := time.Now().Add(refresh); ctx.Err() == nil && time.Now().Before(end) && p.node.Index.Tip() == d.Parent; {
		slice, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
		err := d.Solve(slice)
		if cancel(); err == nil {
			return true
		}
	}
	return false
}

// Run mines until ctx ends, with a pause before each block. Proof of work does not
// pace regtest, so the pause does.
func (p *Producer) Run(ctx context.Context, payTo []byte, pause time.Duration) {
	for notify.Wait(ctx, nil, pause) {
		if _, err := p.Mine(ctx, payTo); err != nil && !errors.Is(err, context.Canceled) {
			p.node.Log.Error("cannot mine", zap.Error(err))
			notify.Wait(ctx, nil, time.Second)
		}
	}
}
