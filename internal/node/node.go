// Package node wires the parts of a daemon together, and starts and stops them.
package node

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/crypto"
	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/chain"
	"github.com/spar-node/spar/internal/chain/store"
	"github.com/spar-node/spar/internal/config"
	"github.com/spar-node/spar/internal/netsync"
	"github.com/spar-node/spar/internal/node/api"
	"github.com/spar-node/spar/internal/p2p"
)

// A Node is a running daemon.
type Node struct {
	api.API
	RPCAddress string

	log    *zap.Logger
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
	if err := settings.Check(); err != nil {
		return nil, err
	}
	n := &Node{log: log}
	n.ctx, n.cancel = context.WithCancelCause(context.WithoutCancel(ctx))
	n.Settings, n.Stop, n.wait = settings, func() { n.cancel(nil) }, sync.OnceValue(n.shutDown)
	context.AfterFunc(ctx, n.Stop)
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
		zap.Strings("addresses", n.Host.Addresses()), zap.String("rpc", n.RPCAddress), zap.String("privacy", n.Privacy()))
	return n, nil
}

func (n *Node) open() (err error) {
	s := &n.Settings
	if n.db, err = store.Open(s.DataDir, string(s.Role), s.Network.ID()); err != nil {
		return err
	}
	n.closers = append(n.closers, n.db.Close)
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
	if err := n.Host.Start(); err != nil {
		return err
	}
	return n.openHTTP()
}

func (n *Node) openHost() (err error) {
	cfg := p2p.Config{Network: n.Settings.Network, Listen: n.Settings.Listen, Log: n.log, MaxPeers: maxPeers[n.Settings.Role]}
	for _, text := range n.Settings.Connect {
		info, err := config.ParsePeer(text)
		if err != nil {
			return err
		}
		cfg.Connect = append(cfg.Connect, info)
	}
	if cfg.Key, err = identity(n.db); err != nil {
		return err
	}
	n.Host, err = p2p.New(cfg)
	return err
}

var maxPeers = map[config.Role]int{config.Full: 256, config.Light: 16}

// identity returns the node's key, so that its address outlasts a restart.
func identity(db *store.DB) (crypto.PrivKey, error) {
	name := []byte("identity")
	if data, err := db.Get(store.Meta, name); err == nil {
		return crypto.UnmarshalPrivateKey(data)
	} else if !errors.Is(err, store.ErrNotFound) {
		return nil, err
	}
	key, _, err := crypto.GenerateEd25519Key(rand.Reader)
	if err != nil {
		return nil, err
	}
	data, err := crypto.MarshalPrivateKey(key)
	if err != nil {
		return nil, err
	}
	return key, db.Put(store.Meta, name, data)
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
