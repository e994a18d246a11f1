package misbehave

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/p2p"
)

// burst is how close in time two requests must be to count as sent together.
const burst = 2 * time.Millisecond

// marks returns all that the server can observe about the request being handled.
func (a *Adversary) marks(ctx context.Context) []mark {
	conn := p2p.Caller(ctx)
	source := p2p.AddrPort(conn.RemoteMultiaddr())
	marks := []mark{
		{ByKey, string(conn.RemotePeer())},
		{ByConnection, conn.ID()},
		{ByPort, source.String()},
		{ByOptions, fmt.Sprint(conn.ConnState(), conn.RemotePublicKey().Type())},
		{ByAddress, source.Addr().String()},
		{ByTiming, time.Now().Truncate(burst).Format(time.StampMicro)},
	}
	for _, addr := range a.node.Host.Advertised(conn.RemotePeer()) {
		marks = append(marks, mark{ByIdentify, addr.String()})
	}
	return marks
}

// stalk gathers what a victim shows as a peer, and plants an informant beside it.
func (a *Adversary) stalk(ctx context.Context, address string) (*linker, error) {
	peers := a.node.Host.Peers()
	i := slices.IndexFunc(peers, func(p p2p.Peer) bool {
		return a.node.Sync.Role(p.ID) == config.Light && (address == "" || strings.HasSuffix(address, p.ID.String()))
	})
	if i < 0 {
		return nil, fmt.Errorf("%w: selective needs its victim to be a light node connected to this node", ErrOptions)
	}
	victim := peer.AddrInfo{ID: peers[i].ID, Addrs: a.node.Host.Advertised(peers[i].ID)}
	source := p2p.AddrPort(peers[i].Address)
	marks := []mark{{ByKey, string(victim.ID)}, {ByPort, source.String()}, {ByAddress, source.Addr().String()}}
	for _, addr := range victim.Addrs {
		marks = append(marks, mark{ByIdentify, addr.String()}, mark{ByPort, p2p.AddrPort(addr).String()})
	}
	if len(victim.Addrs) > 0 {
		if err := a.plantInformant(ctx, victim); err != nil {
			return nil, err
		}
	}
	return newLinker(a.node.Index.Network().Sampling().Samples(0.99), marks), nil
}

// plantInformant connects a second identity to the victim. It passes for a full node
// without the block, so the victim forwards its samples to it.
func (a *Adversary) plantInformant(ctx context.Context, victim peer.AddrInfo) error {
	host, err := a.openInformant()
	if err != nil {
		return err
	}
	if !host.Chosen(victim.ID) {
		host.AddPeer(victim)
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	for !host.IsPeer(victim.ID) && ctx.Err() == nil {
		notify.Wait(ctx, nil, 10*time.Millisecond)
	}
	return nil
}

func (a *Adversary) openInformant() (*p2p.Host, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.informant != nil {
		return a.informant, nil
	}
	key, _, err := crypto.GenerateEd25519Key(rand.Reader)
	if err != nil {
		return nil, err
	}
	host, err := p2p.New(p2p.Config{Network: a.node.Index.Network(), Key: key, Route: new(p2p.Route), Limits: p2p.LightLimits, Log: zap.NewNop()})
	if err != nil {
		return nil, err
	}
	a.informant = host
	host.Handle(p2p.Forward, a.overhear)
	// It polls, so that it is sent every sample at once.
	if _, err := netsync.NewPolling(config.Full, host, a.node.Index, zap.NewNop()); err != nil {
		return nil, err
	}
	return host, host.Start()
}

func (a *Adversary) overhear(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	answers, err := samplemsg.ParseAnswers(request)
	for _, answer := range answers {
		if l := a.linkerOf(a.node.Index.Lookup(answer.Block)); l != nil {
			l.forwarded(answer.Query)
		}
	}
	return nil, err
}

func (a *Adversary) linkerOf(e *chain.Entry) *linker {
	if e == nil || a.staged(e) == nil {
		return nil
	}
	return a.staged(e).linker
}

// Linkage reports on a selective block.
func (a *Adversary) Linkage(e *chain.Entry) (Linkage, error) {
	l := a.linkerOf(e)
	if l == nil {
		return Linkage{}, errors.New("not a block of the selective drill")
	}
	return l.linkage(), nil
}

// Close stops the informant, if there is one.
func (a *Adversary) Close() error {
	a.mu.Lock()
	host := a.informant
	a.mu.Unlock()
	if host == nil {
		return nil
	}
	return host.Close()
}
