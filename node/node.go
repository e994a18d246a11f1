// Package node wires the parts of a daemon together, and starts and stops them.
package node

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/daemon/progress"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/daemon/seams"
	"github.com/spar-node/spar/internal/history"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/p2p"
)

// A Node is a running daemon.
type Node struct {
	parts      api.API
	rpcAddress string

	log    *zap.Logger
	seams  seams.Seams
	db     *store.DB
	ctx    context.Context
	cancel context.CancelCauseFunc

	loops   []func(context.Context) error
	running sync.WaitGroup
	closers []func() error // of the stores, in the order opened
	wait    func() error
}

// Start starts a node, which runs until ctx ends, Stop is called or it fails. The log may be nil.
func Start(ctx context.Context, settings config.Settings, log *zap.Logger) (*Node, error) {
	if err := settings.Check(); err != nil {
		return nil, err
	} else if settings.DataDir == "" {
		return nil, &config.SettingError{Name: "datadir", Err: errors.New("is not set")}
	}
	if log == nil {
		log = zap.NewNop()
	}
	n := &Node{log: log, seams: seams.From(ctx)}
	n.parts.Started = time.Now()
	n.parts.Route = &p2p.Route{Proxy: settings.Proxy, Dialer: n.seams.Dialer, Log: log}
	n.ctx, n.cancel = context.WithCancelCause(context.WithoutCancel(ctx))
	n.parts.Settings, n.parts.Stop, n.wait = settings, n.Stop, sync.OnceValue(n.shutDown)
	forget := context.AfterFunc(ctx, n.Stop)
	context.AfterFunc(n.ctx, func() { forget() })
	if err := n.open(); err != nil {
		n.cancel(err)
		return nil, cmp.Or(n.Wait(), err)
	}
	if n.seams.Opened != nil {
		n.seams.Opened(&n.parts)
	}
	for _, loop := range n.loops {
		n.running.Go(func() {
			if err := loop(n.ctx); err != nil {
				n.cancel(err)
			}
		})
	}
	log.Info("node started", zap.String("role", string(settings.Role)), zap.String("network", settings.Network.Name),
		zap.String("datadir", settings.DataDir), zap.Int32("height", n.parts.Index.Tip().Height),
		zap.Strings("addresses", n.parts.Host.Addresses()), zap.String("rpc", n.rpcAddress), zap.String("dashboard", n.parts.DashboardLink), zap.String("privacy", n.parts.Privacy()))
	return n, nil
}

func (n *Node) open() (err error) {
	s := &n.parts.Settings
	if n.db, err = store.Open(s.DataDir, string(s.Role), s.Network.ID()); err != nil {
		return err
	}
	n.db.OnFailure, n.closers = n.cancel, append(n.closers, n.db.Close)
	if n.db.Anew {
		n.log.Warn("the data directory has lost its store, so the node syncs anew", zap.String("datadir", s.DataDir))
	}
	if n.parts.Index, err = chain.OpenIndex(n.db, s.Network, s.Role, cmp.Or(n.seams.Clock, new(chain.Clock))); err != nil {
		return err
	}
	if err := n.openHost(); err != nil {
		return err
	}
	if n.parts.Sync, err = netsync.New(s.Role, n.parts.Host, n.parts.Index, n.log); err != nil {
		return err
	}
	n.background(n.parts.Sync.Run)
	openRole := n.openFull
	if s.Role == config.Light {
		openRole = n.openLight
	}
	if err := openRole(); err != nil {
		return err
	}
	if err := n.openNotifier(); err != nil {
		return err
	}
	n.parts.Tracker = history.NewTracker(n.parts.Source, n.log)
	n.background(n.parts.Tracker.Run)
	n.parts.Progress = progress.New(n.parts.Index, n.parts.Sync, n.log)
	n.background(n.parts.Progress.Run)
	n.background(func(ctx context.Context) { progress.LogTroubles(ctx, n.log, n.parts.Troubles) })
	if err := n.parts.Host.Start(); err != nil {
		return err
	}
	if err := n.openElectrum(); err != nil {
		return err
	}
	if n.seams.NoHTTP || s.RPCListen == "" {
		return rpc.Withdraw(s.DataDir) // a kill leaves the address of an earlier run
	}
	return n.openHTTP()
}

// Addresses returns the addresses at which peers reach the node, as --connect takes them.
func (n *Node) Addresses() []string { return n.parts.Host.Addresses() }

// RPCAddress returns the HOST:PORT of the node's RPC server, or "" if it has none.
func (n *Node) RPCAddress() string { return n.rpcAddress }

// Stop asks the node to stop, and does not wait for it.
func (n *Node) Stop() { n.cancel(nil) }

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
	if n.parts.Host != nil {
		err = errors.Join(err, n.parts.Host.Close())
	}
	for _, closer := range slices.Backward(n.closers) {
		err = errors.Join(err, closer())
	}
	if err == nil {
		n.log.Info("node stopped")
	}
	return err
}
