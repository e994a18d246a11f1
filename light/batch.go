package light

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/p2p"
)

// Nobody can withhold a block that the node's trusted peers all claim, so linking its requests gains an
// attacker nothing. So a node that is catching up asks for all its samples in one request, unless it is the
// newest block. Its server then encodes
// it once for each node that joins, however many join and whatever its cache holds.
const (
	maxBatches = 8

	// batchTrees bounds the trees that one request needs, beyond its first. Servers allow twice that.
	batchTrees = 32 << 20
)

var errUnanswered = errors.New("the server has left some samples unanswered")

// A batch is the jobs of consecutive blocks, whose first attempts share a connection.
type batch struct {
	jobs                  []*job
	samples, bytes, trees int
}

// add reports whether the batch has room for a job.
func (b *batch) add(j *job, room int) bool {
	size := samplemsg.Size(j.entry.Layers())
	samples, bytes, trees := b.samples+len(j.samples), b.bytes+size*len(j.samples), b.trees+j.entry.TreeSize()
	if last := len(b.jobs) - 1; last >= 0 && (samples > samplemsg.MaxBatch || bytes > room || trees > batchTrees || !j.entry.Contains(b.jobs[last].entry)) {
		return false
	}
	b.jobs, b.samples, b.bytes, b.trees = append(b.jobs, j), samples, bytes, trees
	return true
}

// A batcher fills batches with the jobs that one plan starts.
type batcher struct {
	*sampler
	open    batch
	servers []p2p.Server // for the open one
	full    bool
}

// add reports whether the job has its place. One that has no server has, but in no batch.
func (b *batcher) add(ctx context.Context, j *job) bool {
	if len(b.open.jobs) > 0 {
		if slices.ContainsFunc(b.serversOf(j), func(s p2p.Server) bool { return s.ID == b.servers[0].ID }) && b.open.add(j, b.engine.Room(b.servers[0].ID)) {
			return true
		}
		if b.flush(ctx); b.full {
			return false
		}
	}
	trusted, others := drawServers(b.serversOf(j), func(id peer.ID) bool { return slices.Contains(j.vouchers, id) })
	if b.servers = slices.Concat(trusted, others); len(b.servers) > 0 {
		b.open.add(j, 0)
	}
	return true
}

func (b *batcher) flush(ctx context.Context) {
	if len(b.open.jobs) > 0 {
		b.launch(ctx, b.open, b.servers)
		b.open, b.full = batch{}, b.batches == maxBatches
	}
}

// launch asks for a batch beside the loop. The samples that it does not bring are retried one by one.
func (s *sampler) launch(ctx context.Context, b batch, servers []p2p.Server) {
	all := &result{}
	for _, j := range b.jobs {
		j.batched, all.samples = true, append(all.samples, j.samples...)
	}
	for _, smp := range all.samples {
		smp.asked = true
		smp.flying++
	}
	all.answers = make([]samplemsg.Answer, len(all.samples))
	var mu sync.Mutex
	step := func(ctx context.Context, server p2p.Server) (bool, error) {
		var places []int
		var part result
		mu.Lock()
		for i, smp := range all.samples {
			if all.answers[i].Sample == nil && len(places) < samplemsg.MaxBatch {
				places, part.samples = append(places, i), append(part.samples, smp)
			}
		}
		mu.Unlock()
		err := s.ask(ctx, server, &part)
		mu.Lock()
		defer mu.Unlock()
		all.wireBytes += part.wireBytes
		for i, answer := range part.answers {
			if answer.Sample != nil {
				all.answers[places[i]] = answer
			}
		}
		return !slices.ContainsFunc(all.answers, func(a samplemsg.Answer) bool { return a.Sample == nil }), err
	}
	var sources []transfer.Source
	for _, server := range servers {
		source := transfer.Source{ID: server.ID, Step: func(ctx context.Context, _ int) (bool, error) { return step(ctx, server) }}
		if source.Rank = fair.Discovered; slices.Contains(b.jobs[0].vouchers, server.ID) {
			source.Rank = fair.Named
		}
		sources = append(sources, source)
	}
	s.batches++
	s.workers.Go(func() {
		task := transfer.Task{Class: transfer.Rest, Size: b.bytes, GiveUp: s.Timeout, Sources: func() []transfer.Source { return sources }}
		_ = s.engine.Fetch(ctx, task) // the answers show what has come of it
		s.report(ctx, *all)
	})
}
