package light

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

// For earlyWindows, other light nodes know only a block's foremost claimers. Their full peers
// tell them of all once they find the block missing.
const earlyWindows = 3

const (
	firstAttempt = iota
	retry
)

// A result is what one connection, or one batch, brought. An answer without a sample is a failure.
type result struct {
	share     *share // or nil, for a batch
	attempt   int
	server    peer.ID
	samples   []*sample
	answers   []samplemsg.Answer
	wireBytes int
}

// dispatch sends every sample that is due, and returns when to look again.
func (s *sampler) dispatch(ctx context.Context) time.Time {
	now := time.Now()
	next := now.Add(time.Hour)
	wakeAt := func(t time.Time) {
		if t.After(now) && t.Before(next) {
			next = t
		}
	}
	_, full := s.engine.Load()
	for _, j := range s.jobs {
		if j.batched {
			continue
		}
		if deadline := j.started.Add(s.window + s.Timeout); deadline.After(now) {
			wakeAt(deadline)
		} else if full && !j.failed && len(s.serversOf(j)) > 0 {
			wakeAt(now.Add(s.window)) // only the node's own link is in its way
		} else {
			s.pend(j)
		}
		if !j.due.After(now) {
			j.due = now.Add(time.Hour)
			for _, smp := range j.samples {
				if smp.done {
					continue
				}
				if !smp.due.After(now) && smp.flying > 0 && s.engine.Stage(smp.key()) >= transfer.Asked {
					smp.due = now.Add(1 + below(s.Timeout/8)) // a second request would only slow the first
				} else if !smp.due.After(now) {
					s.send(ctx, smp, now)
				}
				smp.schedule(smp.due)
				wakeAt(smp.due) // one that found no free slot waits for a result instead
			}
		}
		wakeAt(j.due)
	}
	return next
}

func (s *sampler) serversOf(j *job) []p2p.Server {
	if j.servers == nil {
		j.servers = append([]p2p.Server{}, s.network.servers(j.entry)...)
	}
	return j.servers
}

// draw picks a sample's next server from all who claim the block, and reports whether to ask
// it now. Favouring peers, or servers that answered before, would give an attacker a server
// that only its victim asks. But a block that is vouched for is available, so its requests go
// to the vouchers first, and no crowd of false servers delays it for long.
func (s *sampler) draw(smp *sample, now time.Time) bool {
	j := smp.job
	servers := s.serversOf(j)
	early := !j.undisputed && now.Sub(j.started) < earlyWindows*s.window
	if early {
		servers = netsync.Foremost(j.entry, servers, func(server p2p.Server) peer.ID { return server.ID })
		early = len(servers) < len(j.servers)
	}
	ready := smp.rested(servers, now)
	if len(ready) == 0 {
		if smp.flying == 0 && len(smp.resting) > 0 && !j.undisputed && !early {
			s.pend(j) // every server has refused
		}
		smp.due = now.Add(1 + below(s.window))
		return false
	}
	if trusted := slices.DeleteFunc(slices.Clone(ready), func(s p2p.Server) bool { return !slices.Contains(j.vouchers, s.ID) }); len(trusted) > 0 {
		ready = trusted
	}
	server := drawServer(ready)
	smp.drawn = &server
	if ripe := j.noticed[endpointOf(server)].Add(smp.lag); ripe.After(now) {
		smp.due = ripe
		return false
	}
	return true
}

// send asks one server for a sample, if there is a server and room.
func (s *sampler) send(ctx context.Context, smp *sample, now time.Time) {
	attempt := firstAttempt
	if smp.asked {
		attempt = retry
	}
	share := s.shareFor(smp.job, attempt)
	if share == nil {
		return
	}
	if smp.drawn == nil && !s.draw(smp, now) {
		return
	}
	if attempt == retry && !share.retries.AllowN(now, 1) {
		smp.due = now.Add(1 + below(s.window))
		return
	}
	server := *smp.drawn
	smp.asked, smp.drawn = true, nil
	smp.flying++
	smp.rest(server.ID, now.Add(s.Timeout))
	// If this server stalls, another is asked well before the time-out.
	smp.schedule(now.Add(1 + s.Timeout/8 + below(s.Timeout/4)))
	share.flying[attempt]++
	s.workers.Go(func() {
		s.report(ctx, s.fetch(ctx, server, result{share: share, attempt: attempt, server: server.ID, samples: []*sample{smp}}))
	})
}

func (s *sampler) report(ctx context.Context, r result) {
	select {
	case s.results <- r:
	case <-ctx.Done():
	}
}

// fetch asks for one sample, on its own schedule. It runs outside the loop, and reads only what never changes.
func (s *sampler) fetch(ctx context.Context, server p2p.Server, r result) result {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// A server that stalls does not keep the slot once others have answered for it. Any earlier,
	// hanging up together would link the requests.
	j := r.samples[0].job
	s.workers.Go(func() {
		defer cancel()
		notify.Any(ctx, j.ended, nil, nil)
	})
	r.answers = make([]samplemsg.Answer, 1)
	errand := transfer.Errand{Class: transfer.NewBlocks, Source: server.ID, Key: r.samples[0].key(), Size: samplemsg.Size(j.entry.Layers()), AtOnce: true, GiveUp: s.Timeout}
	_ = s.engine.Run(ctx, errand, func(ctx context.Context, _ int) (bool, error) { return true, s.ask(ctx, server, &r) }) // the answer shows a failure
	return r
}

// ask makes one request for a result's samples, and fills in those that verify.
func (s *sampler) ask(ctx context.Context, server p2p.Server, r *result) error {
	requests := make([]samplemsg.Request, len(r.samples))
	r.answers = make([]samplemsg.Answer, len(r.samples))
	for i, smp := range r.samples {
		requests[i] = samplemsg.Request{Block: smp.job.entry.Hash, Query: smp.query}
	}
	reply, wireBytes, err := s.network.request(ctx, server, samplemsg.EncodeRequests(requests...))
	if r.wireBytes = wireBytes; err != nil {
		return err
	}
	samples, err := samplemsg.ParseReply(reply, len(requests))
	for i := range samples {
		if smp := r.samples[i]; smp.job.commitment.VerifySample(smp.query, samples[i]) == nil {
			r.answers[i] = samplemsg.Answer{Request: requests[i], Sample: samples[i]}
		} else {
			err = errUnanswered
		}
	}
	return err
}
