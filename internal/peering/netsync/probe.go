package netsync

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/p2p"
)

// Keys are free and a claim can name any address. So a node uses and relays a claim only once
// an address has answered with its key: then a crowd of servers costs a crowd of addresses.
const (
	probeTurns   = 64
	probeTimeout = 10 * time.Second

	// How long an answer, and the lack of one, are remembered. An address that is passed over
	// for another of its server's is tried again in between, since that other may have died.
	answerTime  = time.Hour
	passedTime  = 10 * time.Minute
	silenceTime = 30 * time.Second
	keptProbes  = 4096
)

type endpoint struct {
	id   peer.ID
	addr netip.AddrPort
}

// A prober is safe for concurrent use.
type prober struct {
	host  *p2p.Host
	turns fair.Pool

	// Each holds when an outcome ends. They are apart, so that silence pushes out no answer.
	answered, passed, silent *lru.Cache[endpoint, time.Time]
}

func newProber(host *p2p.Host) *prober {
	p := &prober{host: host, turns: fair.Pool{Limit: probeTurns}}
	p.answered, _ = lru.New[endpoint, time.Time](keptProbes) // fails only for a size below 1
	p.passed, _ = lru.New[endpoint, time.Time](keptProbes)
	p.silent, _ = lru.New[endpoint, time.Time](keptProbes)
	return p
}

func holds(outcomes *lru.Cache[endpoint, time.Time], at endpoint) bool {
	until, _ := outcomes.Get(at)
	return time.Now().Before(until)
}

// knows reports whether answering would return at once.
func (p *prober) knows(server p2p.Server) bool {
	return !slices.ContainsFunc(server.Addrs, func(addr netip.AddrPort) bool {
		at := endpoint{server.ID, addr}
		return !holds(p.answered, at) && !holds(p.passed, at) && !holds(p.silent, at)
	})
}

func (p *prober) known(server p2p.Server) []netip.AddrPort {
	return slices.DeleteFunc(slices.Clone(server.Addrs), func(addr netip.AddrPort) bool { return !holds(p.answered, endpoint{server.ID, addr}) })
}

// answering returns the addresses at which a server answers about as soon as at its first. If
// there is no room to try, it fails with those that have answered before.
func (p *prober) answering(ctx context.Context, server p2p.Server) ([]netip.AddrPort, error) {
	if p.knows(server) {
		return p.known(server), nil
	}
	ctx, release := p.turns.Hold(ctx)
	defer release()
	if err := fair.Charge(ctx, len(server.Addrs)); err != nil {
		return p.known(server), err
	}
	waiting, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	var wg sync.WaitGroup
	start := time.Now()
	for _, addr := range server.Addrs {
		wg.Go(func() {
			if at := (endpoint{server.ID, addr}); p.host.Answers(waiting, at.id, at.addr) {
				p.answered.Add(at, time.Now().Add(answerTime))
				time.AfterFunc(time.Since(start), cancel)
			} else if ctx.Err() == nil {
				p.answered.Remove(at)
				p.silent.Add(at, time.Now().Add(silenceTime))
			}
		})
	}
	wg.Wait()
	known := p.known(server)
	for _, addr := range server.Addrs {
		if len(known) > 0 && !slices.Contains(known, addr) {
			p.passed.Add(endpoint{server.ID, addr}, time.Now().Add(passedTime))
		}
	}
	return known, ctx.Err()
}
