package node

import (
	"context"
	"fmt"
	"net"

	"github.com/btcsuite/btcd/chainhash/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/daemon/electrum"
)

func (n *Node) openElectrum() error {
	if n.parts.Settings.Electrum == "" {
		return nil
	}
	listener, err := new(net.ListenConfig).Listen(context.WithoutCancel(n.ctx), "tcp", n.parts.Settings.Electrum)
	if err != nil {
		return fmt.Errorf("--electrum: %w", err)
	}
	context.AfterFunc(n.ctx, func() { _ = listener.Close() })
	n.parts.ElectrumAddress = listener.Addr().String()
	n.log.Info("serving Electrum wallets", zap.String("address", n.parts.ElectrumAddress))
	if warning := n.parts.ElectrumWarning(); warning != "" {
		n.log.Warn(warning)
	}
	server := &electrum.Server{
		Index: n.parts.Index, Source: n.parts.Source, Tracker: n.parts.Tracker, Log: n.log,
		FeeRate: n.parts.ElectrumFee, Broadcast: n.parts.ElectrumBroadcast,
	}
	if full := n.parts.Full; full != nil {
		server.Locate = func(txid chainhash.Hash) *chain.Entry {
			tip := n.parts.Index.Tip()
			if origin, _ := full.Ledger.Find(tip, txid); origin != nil { // a store that fails stops the node
				return tip.Ancestor(origin.Height)
			}
			return nil
		}
	}
	n.background(func(ctx context.Context) { server.Serve(ctx, listener) })
	return nil
}
