package light

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/storage/store"
)

const (
	// lookahead is how many blocks of one chain are sampled at a time.
	lookahead = 32

	// A node that is catching up goes further ahead over the blocks that nobody can withhold.
	catchUpLookahead = 512

	// backlog is the number of blocks beyond which a node is catching up.
	backlog = 8
)

// plan starts a job for each block that is wanted, and sets aside the others.
func (s *sampler) plan(ctx context.Context) error {
	if err := s.applyTrust(); err != nil {
		return err
	}
	near := make(map[*chain.Entry]bool)
	for _, e := range s.network.wanted(lookahead) {
		near[e] = true
	}
	undisputed, told, away := s.network.undisputed(), s.network.told(), s.network.away()
	if err := s.kept.Sweep(func(e *chain.Entry) bool { return !away && undisputed(e) }); err != nil {
		return err
	}
	jobs, vouchers, best := make(map[*chain.Entry]*job), s.network.vouchers(), s.Index.BestHeader()
	sponsors, shares := s.network.sponsors(), make(map[peer.ID]*share)
	// Until its peers have said what they hold, a node that is catching up cannot tell what needs sampling.
	behind := s.Index.Verdicts.Lead(best) > backlog
	listening := s.network.listening()
	s.joined = s.joined || !listening && len(near) == 0
	catchingUp := behind || s.batches > 0 || !s.joined
	early := func(e *chain.Entry) bool { return listening && (behind || len(s.network.servers(e)) == 0) }
	common, batches := s.network.common(), batcher{sampler: s, full: s.batches == maxBatches}
	for _, e := range s.network.wanted(catchUpLookahead) {
		if taken, err := s.takeUnsampled(e, common); err != nil {
			return err
		} else if taken {
			continue
		}
		j, safe := s.jobs[e], undisputed(e) || vouchers(e) != nil
		old := j == nil && catchingUp && safe && (vouchers(e) != nil || !away) && e.Height < best.Height && !s.downloads(e) && !s.Index.State(e).Available
		due := near[e] || safe && e == best // the newest block does not wait for the old ones
		if j == nil && (old && batches.full || !old && !due || !safe && (early(e) || !told(e))) {
			continue
		}
		if j == nil {
			var err error
			if j, err = s.start(ctx, e); err != nil {
				return err
			} else if j == nil {
				continue
			}
		}
		j.undisputed, j.servers, j.sponsors = safe, nil, append(sponsors(e), shared)
		j.lacked, j.vouchers = !undisputed(e), vouchers(e)
		if !safe {
			j.notice(s.serversOf(j), time.Now())
		}
		for _, sponsor := range j.sponsors {
			shares[sponsor] = s.shares[sponsor]
		}
		if err := s.takeChallenges(j); err != nil {
			return err
		}
		if !old || batches.add(ctx, j) {
			jobs[e] = j
		}
	}
	batches.flush(ctx)
	for e, j := range s.jobs {
		if jobs[e] == nil {
			s.retire(j)
		}
	}
	// A share that no job uses is dropped once its requests have ended.
	for sponsor, p := range s.shares {
		if p != nil && p.flying != [2]int{} {
			shares[sponsor] = p
		}
	}
	s.jobs, s.shares = jobs, shares
	for _, j := range jobs {
		if j.open == 0 {
			if err := s.finish(j); err != nil {
				return err
			}
		}
	}
	return nil
}

// takeUnsampled accepts a block that is empty, or that is deep in a chain which every witness holds. If they
// all do, the honest one does.
func (s *sampler) takeUnsampled(e, common *chain.Entry) (taken bool, err error) {
	switch {
	case s.Index.State(e).Available:
		return false, nil
	case s.jobs[e] == nil && s.network.empty(e):
		return true, s.accept(e, Receipt{Method: ByBeingEmpty})
	case s.SampleDepth > 0 && common != nil && int(common.Height-e.Height) >= s.SampleDepth && common.Contains(e):
		return true, s.accept(e, Receipt{Method: ByWitnesses})
	}
	return false, nil
}

// start returns no job for a block whose header is gone.
func (s *sampler) start(ctx context.Context, e *chain.Entry) (*job, error) {
	commitment, err := s.Index.Commitment(e)
	if _, pruned := errors.AsType[chain.PrunedError](err); pruned {
		select {
		case s.pruned <- e:
		default:
		}
		return nil, nil
	} else if errors.Is(err, chain.ErrForgotten) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	j := &job{entry: e, commitment: commitment, started: time.Now(), ended: make(chan struct{})}
	if s.Index.State(e).Available {
		return j, nil // only a bad-code proof stands against it
	}
	if s.downloads(e) {
		j.started = j.started.Add(downloadWindows * s.window)
		s.workers.Go(func() { s.download(ctx, j) })
	}
	for _, q := range s.Secret.draw(e.Hash, commitment, s.samples) {
		j.add(q, s.lag())
	}
	j.lanes = s.samples
	return j, nil
}

// lag is how long a sample waits after the node has heard of a block, or of a server. The
// first quarter of the window is for gossip to reach other light nodes. An attacker can still
// tell its victim first, so the rest is drawn to be rare near its start: in the first tenth
// of the window fall 0.45% of the samples, where a uniform draw would put 10%.
func (s *sampler) lag() time.Duration {
	return s.window/4 + (below(s.window)+below(s.window)+below(s.window))/3
}

// takeChallenges adds a sample for every symbol that a new bad-code proof says is
// missing. Getting them all, and so passing them on, is what lifts the rejection.
func (s *sampler) takeChallenges(j *job) error {
	proofs, answered := s.Index.Proofs.Challenges(j.entry)
	for i := max(answered, j.challenges); i < len(proofs); i++ {
		for _, index := range chain.Unnamed(proofs[i], proofs[:i]) {
			q, err := j.commitment.QueryFor(proofs[i].Layer, index, nil)
			if err != nil {
				return err
			}
			j.add(q, s.lag())
		}
	}
	j.challenges = len(proofs)
	return nil
}

func (s *sampler) applyTrust() error {
	trusted := s.Index.Lookup(s.Trust)
	if trusted == nil {
		return nil
	}
	for _, e := range s.Index.Verdicts.Wanted(trusted, math.MaxInt32) {
		if s.Index.State(e).Available {
			continue
		}
		if err := s.Index.Verdicts.MarkAvailable(new(store.Batch), e); err != nil {
			return err
		}
	}
	return nil
}
