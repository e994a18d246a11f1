package node

import (
	"context"

	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/daemon/zmq"
)

// openNotifier binds a full node's ZeroMQ endpoints, if it has any.
func (n *Node) openNotifier() error {
	s, full := &n.parts.Settings, n.parts.Full
	if full == nil || s.ZMQPubHashBlock+s.ZMQPubHashTx+s.ZMQPubRawBlock+s.ZMQPubRawTx == "" {
		return nil
	}
	notifier, err := zmq.Listen(context.WithoutCancel(n.ctx), zmq.Config{Index: n.parts.Index, Block: full.Ledger.Block, Endpoints: map[zmq.Topic]string{
		zmq.HashBlock: s.ZMQPubHashBlock, zmq.HashTx: s.ZMQPubHashTx, zmq.RawBlock: s.ZMQPubRawBlock, zmq.RawTx: s.ZMQPubRawTx,
	}})
	if err != nil {
		return err
	}
	n.parts.Notifications, n.closers = notifier.Bindings(), append(n.closers, notifier.Close)
	for _, b := range n.parts.Notifications {
		n.log.Info("publishing over ZeroMQ", zap.String("topic", string(b.Topic)), zap.String("address", b.Address))
	}
	full.Ledger.OnEntry(notifier.Entered)
	n.background(notifier.Run)
	return nil
}
