package light

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/internal/storage/pool"
	"github.com/spar-node/spar/internal/storage/store"
)

// planPause spaces out planning while headers or claims arrive in a burst.
const planPause = 25 * time.Millisecond

// A sampler decides which sample to ask of whom, and when. One loop owns its state;
// requests run in goroutines of their own and report back.
type sampler struct {
	Policy
	engine  *transfer.Engine
	network network
	kept    *pool.Pool        // verified samples, for the full peers that lack their blocks
	pruned  chan *chain.Entry // blocks that it cannot sample without their headers
	window  time.Duration
	samples int // for each block

	downloading *fair.Queue
	results     chan result
	workers     sync.WaitGroup
	shares      map[peer.ID]*share
	batches     int  // under way
	joined      bool // it has caught up once

	mu   sync.Mutex // held by the loop while it works, for the sake of readers
	jobs map[*chain.Entry]*job
	past []*job // the newest first

	totals Totals
}

func newSampler(p Policy, engine *transfer.Engine, network network) (*sampler, error) {
	kept, err := pool.Open(p.DB, p.Index, poolBytes)
	return &sampler{
		Policy: p, engine: engine, network: network, kept: kept, window: p.Index.Network().SampleWindow,
		samples:     p.Index.Network().Sampling().Samples(p.Confidence),
		downloading: fair.NewQueue(maxDownloads), results: make(chan result), pruned: make(chan *chain.Entry, 1), jobs: make(map[*chain.Entry]*job),
	}, err
}

func (s *sampler) run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer s.workers.Wait()
	defer cancel()

	var headers, claims <-chan struct{}
	plan, dispatch := time.NewTimer(0), time.NewTimer(time.Hour)
	for {
		var step func() error
		select {
		case <-ctx.Done():
			return nil
		case <-headers:
			headers, claims = nil, nil
			plan.Reset(planPause)
		case <-claims:
			headers, claims = nil, nil
			plan.Reset(planPause)
		case <-plan.C:
			headers, claims = s.Index.Changed.Next(), s.network.changed()
			step = func() error { return s.plan(ctx) }
		case r := <-s.results:
			if step = func() error { return s.absorb(r) }; r.share == nil {
				plan.Reset(0) // for the next batch
			}
		case <-dispatch.C:
		}
		s.mu.Lock()
		var err error
		if step != nil {
			err = step()
		}
		dispatch.Reset(time.Until(s.dispatch(ctx)))
		s.mu.Unlock()
		// A block that the index has dropped is left out of the next plan.
		if err != nil && !errors.Is(err, chain.ErrForgotten) {
			return err
		}
	}
}

// absorb takes in the outcome of one request.
func (s *sampler) absorb(r result) error {
	if r.share == nil {
		s.batches--
	} else {
		r.share.flying[r.attempt]--
	}
	s.totals.WireBytes.Add(int64(r.wireBytes))
	now, away := time.Now(), s.network.away()
	for i, smp := range r.samples {
		j, answer := smp.job, r.answers[i]
		if smp.flying--; j.batched && r.share == nil {
			j.batched, j.started = false, now
		}
		j.receipt.WireBytes += r.wireBytes / len(r.samples)
		if smp.done || s.jobs[j.entry] != j {
			continue
		}
		if answer.Sample == nil {
			s.totals.Failures.Add(1)
			s.failed(smp, r.server, now)
			continue
		}
		s.totals.Samples.Add(1)
		smp.done, smp.resting = true, nil
		j.receipt.SampleBytes += len(answer.Sample)
		if smp.lane < j.lanes {
			j.receipt.Samples++
		} else {
			s.resumeChallenges(j, r.server, now)
		}
		if j.lacked || away {
			if _, err := s.kept.AddSample(j.entry, j.commitment, smp.query, answer.Sample); err != nil {
				return err
			}
		}
		if j.open--; j.open == 0 {
			if err := s.finish(j); err != nil && !errors.Is(err, chain.ErrForgotten) {
				return err
			}
		}
	}
	return nil
}

func (s *sampler) accept(e *chain.Entry, receipt Receipt) error {
	var batch store.Batch
	batch.Put(store.Receipts, e.Hash[:], receipt.bytes())
	if err := s.Index.Verdicts.MarkAvailable(&batch, e); err != nil {
		return err
	}
	s.Log.Info("block available", zap.Stringer("block", e.Hash), zap.Int32("height", e.Height), zap.Stringer("method", receipt.Method),
		zap.Int("samples", receipt.Samples), zap.Int("sample_bytes", receipt.SampleBytes))
	return nil
}

func (s *sampler) finish(j *job) error {
	e := j.entry
	delete(s.jobs, e)
	s.retire(j)
	close(j.ended)
	if j.lanes > 0 && !s.Index.State(e).Available {
		if err := s.accept(e, j.receipt); err != nil {
			return err
		}
	}
	if len(j.samples) > j.lanes {
		s.Log.Info("obtained every symbol of the stopping set", zap.Stringer("block", e.Hash))
	}
	if j.challenges == 0 {
		return nil
	}
	return s.Index.Proofs.Answer(e, j.challenges)
}

func (s *sampler) pend(j *job) {
	if !j.pending {
		j.pending = true
		s.Log.Warn("block pending: some samples are unanswered", zap.Stringer("block", j.entry.Hash),
			zap.Int32("height", j.entry.Height), zap.Int("unanswered", j.open))
	}
}

// pending reports whether a block has had its time and still lacks samples.
func (s *sampler) pending(e *chain.Entry) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if j := s.jobs[e]; j != nil {
		return j.pending
	}
	// It may have been set aside until a peer claims it.
	return slices.ContainsFunc(s.past, func(j *job) bool { return j.entry == e && j.open > 0 })
}

func (s *sampler) receipt(e *chain.Entry) (Receipt, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if j := s.jobs[e]; j != nil && j.lanes > 0 && !s.Index.State(e).Available {
		return j.receipt, nil
	}
	data, err := s.DB.Get(store.Receipts, e.Hash[:])
	if errors.Is(err, store.ErrNotFound) {
		return Receipt{}, nil
	} else if err != nil {
		return Receipt{}, err
	}
	receipt, err := parseReceipt(data)
	if err != nil {
		return Receipt{}, s.DB.Damaged(err)
	}
	return receipt, nil
}
