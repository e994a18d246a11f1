// Package node wires the parts of a daemon together, and starts and stops them.
package node

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"

	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/daemon/progress"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/light"
	"github.com/spar-node/spar/p2p"
)

// A Node is a running daemon.
type Node struct {
	api.API
	RPCAddress string

	log    *zap.Logger
	seams  Seams
	db     *store.DB
	ctx    context.Context
	cancel context.CancelCauseFunc

	loops   []func(context.Context) error
	running sync.WaitGroup
	closers []func() error // of the stores, in the order opened
	wait    func() error
}

// Start starts a node, which runs until ctx ends, Stop is called or it fails.
func Start(ctx context.Context, settings config.Settings, log *zap.Logger) (*Node, error) {
	return Seams{}.Start(ctx, settings, log)
}

// Seams let a test change what no flag can.
type Seams struct {
	// Source is the local address of outgoing connections.
	Source net.Addr

	// Sampler replaces a light node's anonymous dialer.
	Sampler func(*p2p.Host) light.Requester
}

// Start starts a node with these seams.
func (seams Seams) Start(ctx context.Context, settings config.Settings, log *zap.Logger) (*Node, error) {
	if err := settings.Check(); err != nil {
		return nil, err
	}
	n := &Node{log: log, seams: seams}
	n.Route = &p2p.Route{Proxy: settings.Proxy, Dialer: net.Dialer{LocalAddr: seams.Source}, Log: log}
	n.ctx, n.cancel = context.WithCancelCause(context.WithoutCancel(ctx))
	n.Settings, n.Stop, n.wait = settings, func() { n.cancel(nil) }, sync.OnceValue(n.shutDown)
	forget := context.AfterFunc(ctx, n.Stop)
	context.AfterFunc(n.ctx, func() { forget() })
	if err := n.open(); err != nil {
		n.cancel(err)
		return nil, n.Wait()
	}
	for _, loop := range n.loops {
		n.running.Go(func() {
			if err := loop(n.ctx); err != nil {
				n.cancel(err)
			}
		})
	}
	log.Info("node started", zap.String("role", string(settings.Role)), zap.String("network", settings.Network.Name),
		zap.String("datadir", settings.DataDir), zap.Int32("height", n.Index.Tip().Height),
		zap.Strings("addresses", n.Host.Addresses()), zap.String("rpc", n.RPCAddress), zap.String("dashboard", n.DashboardLink), zap.String("privacy", n.Privacy()))
	return n, nil
}

func (n *Node) open() (err error) {
	s := &n.Settings
	if n.db, err = store.Open(s.DataDir, string(s.Role), s.Network.ID()); err != nil {
		return err
	}
	n.db.OnFailure, n.closers = n.cancel, append(n.closers, n.db.Close)
	if n.Index, err = chain.OpenIndex(n.db, s.Network, s.Role); err != nil {
		return err
	}
	if err := n.openHost(); err != nil {
		return err
	}
	if n.Sync, err = netsync.New(s.Role, n.Host, n.Index, n.log); err != nil {
		return err
	}
	openRole := n.openFull
	if s.Role == config.Light {
		openRole = n.openLight
	}
	if err := openRole(); err != nil {
		return err
	}
	n.Progress = progress.New(n.Index, n.Sync, n.log)
	n.background(n.Progress.Run)
	if err := n.Host.Start(); err != nil {
		return err
	}
	return n.openHTTP()
}

// Wait returns when the node has stopped and closed its stores. The error is what
// made it stop, if it did not stop on request.
func (n *Node) Wait() error { return n.wait() }

func (n *Node) shutDown() error {
	<-n.ctx.Done()
	err := context.Cause(n.ctx)
	if errors.Is(err, context.Canceled) {
		err = nil
	}
	n.running.Wait()
	if n.Host != nil {
		err = errors.Join(err, n.Host.Close())
	}
	for _, closer := range slices.Backward(n.closers) {
		err = errors.Join(err, closer())
	}
	if err == nil {
		n.log.Info("node stopped")
	}
	return err
}
