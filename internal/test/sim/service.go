package sim

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/test/nettest"
	"github.com/spar-node/spar/p2p"
)

// A service is how the rogues answer requests for a block.
type service struct {
	name   string
	policy nettest.Policy
}

// services holds each block's service, and what it has been asked. It is safe for
// concurrent use.
type services struct {
	mu      sync.Mutex
	byBlock map[chainhash.Hash]service
	asked   map[asker]sampling
}

type asker struct {
	block chainhash.Hash
	from  netip.Addr
}

// A sampling is what one node has asked the rogues about one block.
type sampling struct {
	first    time.Time // or zero
	answered []int     // base symbols, ascending
}

func (ss *services) sampled(b *nettest.Block, by *member) sampling {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	return ss.asked[asker{b.Hash, by.Machine.IP}]
}

func (ss *services) note(ask nettest.Ask, answered bool) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	key := asker{ask.Block.Hash, ask.From}
	s := ss.asked[key]
	if s.first.IsZero() {
		s.first = time.Now()
	}
	if at, found := slices.BinarySearch(s.answered, ask.Index); answered && !found {
		s.answered = slices.Insert(slices.Clone(s.answered), at, ask.Index)
	}
	ss.asked[key] = s
}

func (ss *services) set(blocks []*nettest.Block, s service) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	for _, b := range blocks {
		ss.byBlock[b.Hash] = s
	}
}

// answer is the rogues' nettest.Policy.
func (ss *services) answer(ctx context.Context, ask nettest.Ask) bool {
	ss.mu.Lock()
	s, ok := ss.byBlock[ask.Block.Hash]
	ss.mu.Unlock()
	if !ok || ask.Protocol != p2p.Samples {
		return ok && s.policy(ctx, ask)
	}
	ss.note(ask, false)
	answered := s.policy(ctx, ask)
	if answered {
		ss.note(ask, true)
	}
	return answered
}

// service chooses what is given, to whom, and how the rest is refused. Without Tor the
// rogues know a victim by its address.
func (d dice) service(victim *member) service {
	s := pick(d,
		service{"samples", nettest.SamplesOnly}, service{"samples", nettest.SamplesOnly}, service{"samples", nettest.SamplesOnly},
		service{"everything", nettest.Everything}, service{"everything", nettest.Everything},
		service{"nothing", nettest.Nothing}, d.share(), d.ration(), service{"samples, and half of the payload", halfThePayload},
	)
	if d.IntN(5) < 3 {
		s = service{fmt.Sprint(s.name, " to ", victim, " alone"), nettest.Only(s.policy, victim.Node)}
	}
	if d.oneIn(5) {
		s = service{s.name + ", stalling the rest", stalling(s.policy)}
	}
	return s
}

// share hides some symbols of every layer. Peeling survives the loss of about 45%.
func (d dice) share() service {
	percent, salt := pick(d, 40, 55, 90), d.Uint64()
	return service{fmt.Sprint(percent, "% of the symbols"), func(_ context.Context, ask nettest.Ask) bool {
		draw := rand.NewPCG(salt, uint64(ask.Layer)<<32|uint64(ask.Index)).Uint64()
		return ask.Protocol != p2p.Blocks && draw%100 < uint64(percent)
	}}
}

// ration answers whoever comes first, which can end in the middle of a download.
func (d dice) ration() service {
	limit, given := pick[int64](d, 10, 40, 100), new(atomic.Int64)
	return service{fmt.Sprint("the first ", limit, " symbols"), func(_ context.Context, ask nettest.Ask) bool {
		return ask.Protocol != p2p.Blocks && given.Add(1) <= limit
	}}
}

// halfThePayload breaks off a light node's download in the middle.
func halfThePayload(_ context.Context, ask nettest.Ask) bool {
	return ask.Protocol == p2p.Samples || ask.Protocol == p2p.Symbols && ask.Layer == 0 && ask.Index < ask.Block.Layers()[0].K/2
}

func stalling(policy nettest.Policy) nettest.Policy {
	return func(ctx context.Context, ask nettest.Ask) bool {
		if policy(ctx, ask) {
			return true
		}
		notify.Wait(ctx, nil, time.Hour) // the request's time-out comes first
		return false
	}
}
