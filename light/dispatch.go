package light

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/peering/netsync"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/p2p"
)

const (
	// backlog is the number of jobs above which a node is catching up.
	backlog = 8

	// For earlyWindows, other light nodes know only a block's foremost claimers. Their full peers
	// tell them of all once they find the block missing.
	earlyWindows = 3
)

const (
	firstAttempt = iota
	retry
)

// A result is what one connection brought. An answer without a sample is a failure.
type result struct {
	share     *share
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
	for _, j := range s.jobs {
		if deadline := j.started.Add(s.window + s.Timeout); deadline.After(now) {
			wakeAt(deadline)
		} else {
			s.pend(j)
		}
		if !j.due.After(now) {
			j.due = now.Add(time.Hour)
			for _, smp := range j.samples {
				if smp.done {
					continue
				}
				if !smp.due.After(now) {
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
	r := result{share: share, attempt: attempt, server: server.ID, samples: append(s.companions(smp, server, now), smp)}
	patience := s.Timeout / 4
	for _, smp := range r.samples {
		smp.asked, smp.drawn = true, nil
		smp.flying++
		smp.rest(server.ID, now.Add(s.Timeout))
		// If this server stalls, another is asked well before the time-out.
		smp.schedule(now.Add(1 + patience/2 + below(patience)))
	}
	share.flying[attempt]++
	s.workers.Go(func() {
		s.fetch(ctx, server, &r)
		select {
		case s.results <- r:
		case <-ctx.Done():
		}
	})
}

// companions returns samples of other blocks that may share smp's connection while
// the node is catching up. Only samples of one lane ever travel together, so no
// series of connections links two samples of one block.
func (s *sampler) companions(smp *sample, server p2p.Server, now time.Time) (others []*sample) {
	if len(s.jobs) <= backlog || !smp.job.undisputed || smp.lane >= smp.job.lanes {
		return nil
	}
	for _, j := range s.jobs {
		if j == smp.job || !j.undisputed || j.started.After(now) || smp.lane >= j.lanes {
			continue
		}
		other := j.samples[smp.lane]
		if other.done || other.flying > 0 || other.resting[server.ID].After(now) ||
			!slices.ContainsFunc(s.serversOf(j), func(s p2p.Server) bool { return s.ID == server.ID }) {
			continue
		}
		if others = append(others, other); len(others) == samplemsg.MaxBatch-1 {
			break
		}
	}
	return others
}

// fetch makes the request and verifies the reply. It runs outside the loop, and
// reads only what never changes.
func (s *sampler) fetch(ctx context.Context, server p2p.Server, r *result) {
	ctx, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	// A server that stalls does not keep the slot once others have answered for it. Any earlier,
	// hanging up together would link the requests.
	s.workers.Go(func() {
		defer cancel()
		for _, smp := range r.samples {
			notify.Any(ctx, smp.job.ended, nil, nil)
		}
	})
	requests := make([]samplemsg.Request, len(r.samples))
	r.answers = make([]samplemsg.Answer, len(r.samples))
	for i, smp := range r.samples {
		requests[i] = samplemsg.Request{Block: smp.job.entry.Hash, Query: smp.query}
	}
	reply, wireBytes, err := s.network.request(ctx, server, samplemsg.EncodeRequests(requests...))
	if r.wireBytes = wireBytes; err != nil {
		return
	}
	samples, err := samplemsg.ParseReply(reply, len(requests))
	if err != nil {
		return
	}
	for i, smp := range r.samples {
		if smp.job.commitment.VerifySample(smp.query, samples[i]) == nil {
			r.answers[i] = samplemsg.Answer{Request: requests[i], Sample: samples[i]}
		}
	}
}
