// Package fetched is a light node's side of wallet histories. It has its dialled full peers
// agree on each block's filter, and gets filters, blocks and unconfirmed transactions in ways that
// name no script. It fetches nothing while no wallet is in use.
package fetched

import (
	"context"
	"sync"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/history"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/light"
	"github.com/spar-node/spar/p2p"
)

// rememberedLiars outlast their bans. Only dialled peers are asked, so no stranger fills the list.
const rememberedLiars = 256

// Config is what a Source needs.
type Config struct {
	Light *light.Node
	Host  *p2p.Host
	Sync  *netsync.Syncer
	Index *chain.Index
	DB    *store.DB
	Log   *zap.Logger
}

// A Source implements history.Source.
type Source struct {
	history.Users

	cfg     Config
	delay   time.Duration // the network's dispute delay, by which all waits are measured
	links   *links
	kept    *keptFilters
	blocks  *blockCache
	liars   *lru.Cache[peer.ID, bool]
	changed notify.Signal

	mu       sync.Mutex
	view     history.View
	shown    *chain.Entry // the last block that needs no more vouching
	trouble  error        // why the view is held back
	supplier peer.ID      // who has last sent filters promptly
}

// New opens what the node has stored of filters.
func New(cfg Config) (s *Source, err error) {
	s = &Source{cfg: cfg, delay: cfg.Index.Network().DisputeDelay, blocks: newBlockCache(), view: history.View{Mempool: new(history.Mempool)}}
	s.liars, _ = lru.New[peer.ID, bool](rememberedLiars) // fails only for a size below 1
	if s.links, err = openLinks(cfg.DB, cfg.Index); err != nil {
		return nil, err
	}
	if s.shown, err = loadShown(cfg.DB, cfg.Index); err != nil {
		return nil, err
	}
	s.kept, err = openKeptFilters(cfg.DB, keptBytes)
	return s, err
}

// Run keeps the view up to date while it is in use, until ctx ends.
func (s *Source) Run(ctx context.Context) {
	var following sync.WaitGroup
	defer following.Wait()
	following.Go(func() { s.followRollbacks(ctx) })
	s.While(ctx, func(ctx context.Context) {
		var wg sync.WaitGroup
		wg.Go(func() { newMirror(s).run(ctx) })
		newAuditor(s).run(ctx)
		wg.Wait()
		s.update(func() { s.view, s.trouble = history.View{Mempool: new(history.Mempool)}, nil })
	})
}

func (s *Source) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	view, shown := s.view, s.shown
	if change(); s.shown != shown {
		_ = saveShown(s.cfg.DB, s.shown) // a store that fails stops the node
	}
	if s.view != view {
		s.changed.Fire()
	}
}

// Changed implements history.Source.
func (s *Source) Changed() <-chan struct{} { return s.changed.Next() }

// View implements history.Source.
func (s *Source) View() history.View {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.view
}

// Trouble says why wallets are not shown the node's latest blocks, or is nil.
func (s *Source) Trouble() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.trouble
}

// Send implements history.Source.
func (s *Source) Send(ctx context.Context, tx *wire.MsgTx) error { return s.cfg.Light.SendTx(ctx, tx) }

// peers returns the connected witnesses that serve a protocol, and have not been caught lying.
func (s *Source) peers(p p2p.Protocol) (ids []peer.ID) {
	for _, w := range s.cfg.Light.Witnesses() {
		if s.cfg.Sync.Role(w.ID) == config.Full && s.cfg.Host.Speaks(w.ID, p) && !s.liars.Contains(w.ID) {
			ids = append(ids, w.ID)
		}
	}
	return ids
}

// ask is one request to a peer, whose answer read checks.
func (s *Source) ask(ctx context.Context, id peer.ID, p p2p.Protocol, request []byte, read func([]byte) error) error {
	err := s.cfg.Host.RequestFor(ctx, id, p, request, func(_ context.Context, reply []byte) error { return read(reply) })
	s.cfg.Host.Judge(id, err)
	return err
}
