package api

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

// addControl adds the methods that steer the chain, and those that wait for it.
func (a *API) addControl(m *rpc.Methods) {
	rpc.Add(m, "setmocktime", "Stop a regtest node's clock at a Unix time, or with 0 let it run again.", a.setMockTime)
	rpc.Add(m, "waitfornewblock", "Wait for another tip, and return it. The timeout is in milliseconds, and 0 is none.", a.waitForNewBlock)
	rpc.Add(m, "waitforblock", "Wait until a block is the tip, and return the tip. The timeout is in milliseconds, and 0 is none.", a.waitForBlock)
	rpc.Add(m, "waitforblockheight", "Wait until the tip has a height, and return it. The timeout is in milliseconds, and 0 is none.", a.waitForBlockHeight)
	if a.Full == nil {
		m.Refuse("needs a full node, and this is a light node", a.addSteering)
	} else {
		a.addSteering(m)
	}
}

func (a *API) addSteering(m *rpc.Methods) {
	rpc.Add(m, "generateblock", "Mine a block with just these transactions, each raw or a txid of the mempool.", a.generateBlock)
	rpc.Add(m, "invalidateblock", "Make this node leave a block and its descendants. Peers are not told.", a.invalidateBlock)
	rpc.Add(m, "reconsiderblock", "Undo invalidateblock for a block, its ancestors and its descendants.", a.reconsiderBlock)
}

func (a *API) invalidateBlock(_ context.Context, p blockParam) (*rpc.Null, error) {
	e, err := a.entry(p.Hash)
	if err == nil {
		err = a.Full.Invalidate(e)
	}
	if errors.Is(err, chain.ErrGenesis) {
		return nil, rpc.Wrap(rpc.CodeInvalidParameter, err)
	}
	return nil, err
}

func (a *API) reconsiderBlock(_ context.Context, p blockParam) (*rpc.Null, error) {
	e, err := a.entry(p.Hash)
	if err != nil {
		return nil, err
	}
	return nil, a.Full.Reconsider(e)
}

func (a *API) setMockTime(_ context.Context, p struct {
	Timestamp int64 `json:"timestamp"`
},
) (*rpc.Null, error) {
	const latest int64 = math.MaxUint32 // that a header can hold
	if !a.Settings.Network.Regtest {
		return nil, rpc.Fail(rpc.CodeMisc, "setmocktime is for regression testing (-regtest mode) only")
	}
	if p.Timestamp < 0 || p.Timestamp > latest {
		return nil, rpc.Fail(rpc.CodeInvalidParameter, fmt.Sprintf("Mocktime must be in the range [0, %d], not %d.", latest, p.Timestamp))
	}
	a.Index.Clock.Mock(p.Timestamp)
	return nil, nil
}

type awaitedTip struct {
	Hash   chainhash.Hash `json:"hash"`
	Height int32          `json:"height"`
}

// awaitTip returns the tip once it passes a test, the time is up, or the node stops.
func (a *API) awaitTip(ctx context.Context, milliseconds int32, passes func(*chain.Entry) bool) (awaitedTip, error) {
	if milliseconds < 0 {
		return awaitedTip{}, rpc.Fail(rpc.CodeMisc, "Negative timeout")
	}
	if milliseconds > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(milliseconds)*time.Millisecond)
		defer cancel()
	}
	for {
		changed, tip := a.Index.Changed.Next(), a.Index.Tip()
		if passes(tip) || ctx.Err() != nil {
			return awaitedTip{tip.Hash, tip.Height}, nil
		}
		notify.Any(ctx, changed, nil, nil)
	}
}

func (a *API) waitForNewBlock(ctx context.Context, p struct {
	Timeout int32 `json:"timeout,omitempty"`
	Current *hash `json:"current_tip,omitempty"`
},
) (awaitedTip, error) {
	current := orDefault(p.Current, hash(a.Index.Tip().Hash))
	return a.awaitTip(ctx, p.Timeout, func(tip *chain.Entry) bool { return hash(tip.Hash) != current })
}

func (a *API) waitForBlock(ctx context.Context, p struct {
	Hash    hash  `json:"blockhash"`
	Timeout int32 `json:"timeout,omitempty"`
},
) (awaitedTip, error) {
	return a.awaitTip(ctx, p.Timeout, func(tip *chain.Entry) bool { return hash(tip.Hash) == p.Hash })
}

func (a *API) waitForBlockHeight(ctx context.Context, p struct {
	Height  int32 `json:"height"`
	Timeout int32 `json:"timeout,omitempty"`
},
) (awaitedTip, error) {
	return a.awaitTip(ctx, p.Timeout, func(tip *chain.Entry) bool { return tip.Height >= p.Height })
}
