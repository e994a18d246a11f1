package light

import (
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

	// A node that is catching up goes further ahead over undisputed blocks, but only
	// as far as their trees fit in a server's cache.
	catchUpLookahead = 512
	catchUpBytes     = 96 << 20
)

// plan starts a job for each block that is wanted, and sets aside the others.
func (s *sampler) plan() error {
	if err := s.applyTrust(); err != nil {
		return err
	}
	near := make(map[*chain.Entry]bool)
	for _, e := range s.network.wanted(lookahead) {
		near[e] = true
	}
	undisputed, room := s.network.undisputed(), catchUpBytes
	s.outbox.drop(func(e *chain.Entry) bool { return undisputed(e) || s.Index.State(e).Reason.Final() })
	jobs := make(map[*chain.Entry]*job)
	sponsors, pools := s.network.sponsors(), make(map[peer.ID]*pool)
	for _, e := range s.network.wanted(catchUpLookahead) {
		j, safe := s.jobs[e], undisputed(e)
		if safe {
			room -= chain.TreeSize(e.PayloadSize)
		}
		if j == nil && (safe && room < 0 || !safe && !near[e]) {
			continue
		}
		if j == nil {
			var err error
			if j, err = s.start(e); errors.Is(err, chain.ErrForgotten) {
				continue
			} else if err != nil {
				return err
			}
		}
		j.undisputed, j.servers, j.sponsors = safe, nil, append(sponsors(e), shared)
		for _, sponsor := range j.sponsors {
			pools[sponsor] = s.pools[sponsor]
		}
		if err := s.takeChallenges(j); err != nil {
			return err
		}
		jobs[e] = j
	}
	for e, j := range s.jobs {
		if jobs[e] == nil {
			s.retire(j)
		}
	}
	// A pool that no job uses is dropped once its requests have ended.
	for sponsor, p := range s.pools {
		if p != nil && p.flying != [2]int{} {
			pools[sponsor] = p
		}
	}
	s.jobs, s.pools = jobs, pools
	for _, j := range jobs {
		if j.open == 0 {
			if err := s.finish(j); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *sampler) start(e *chain.Entry) (*job, error) {
	commitment, err := s.Index.Commitment(e)
	if err != nil {
		return nil, err
	}
	j := &job{entry: e, commitment: commitment, started: time.Now()}
	if s.Index.State(e).Available {
		return j, nil // only a bad-code proof stands against it
	}
	for _, q := range s.Secret.draw(e.Hash, commitment, s.samples) {
		j.add(q, s.firstDue())
	}
	j.lanes = s.samples
	return j, nil
}

// firstDue waits a quarter of the window, for the header and the claims to reach
// other light nodes, and then picks any moment within the window.
func (s *sampler) firstDue() time.Time { return time.Now().Add(s.window/4 + below(s.window)) }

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
			j.add(q, s.firstDue())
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
