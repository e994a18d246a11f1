package light

import (
	"math"
	"time"

	"github.com/spar-node/spar/internal/chain"
	"github.com/spar-node/spar/internal/chain/store"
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
	jobs := make(map[*chain.Entry]*job)
	var draws store.Batch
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
			if j, err = s.start(e, &draws); err != nil {
				return err
			}
		}
		j.undisputed, j.servers = safe, nil
		if err := s.takeChallenges(j); err != nil {
			return err
		}
		jobs[e] = j
	}
	// No query leaves before it is on disk: a restart must not give an attacker a
	// second draw.
	if err := s.DB.Commit(&draws); err != nil {
		return err
	}
	for e, j := range s.jobs {
		if jobs[e] == nil {
			s.retire(j)
		}
	}
	s.jobs = jobs
	for _, j := range jobs {
		if j.open == 0 {
			if err := s.finish(j); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *sampler) start(e *chain.Entry, draws *store.Batch) (*job, error) {
	commitment, err := s.Index.Commitment(e)
	if err != nil {
		return nil, err
	}
	j := &job{entry: e, commitment: commitment, started: time.Now()}
	if s.Index.State(e).Available {
		return j, nil // only a bad-code proof stands against it
	}
	queries, err := loadDraws(s.DB, e)
	if err != nil {
		return nil, err
	}
	if len(queries) < s.samples {
		for len(queries) < s.samples {
			queries = append(queries, commitment.RandomQuery(nil))
		}
		putDraws(draws, e, queries)
	}
	for _, q := range queries {
		j.add(q, s.firstDue())
	}
	j.lanes = len(queries)
	return j, nil
}

// firstDue waits a quarter of the window, for the header and the claims to reach
// other light nodes, and then picks any moment within the window.
func (s *sampler) firstDue() time.Time { return time.Now().Add(s.window/4 + below(s.window)) }

// takeChallenges adds a sample for every symbol that a new bad-code proof says is
// missing. Getting them all, and so passing them on, is what lifts the rejection.
func (s *sampler) takeChallenges(j *job) error {
	proofs, answered := s.Index.Challenges(j.entry)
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
	for _, e := range s.Index.Wanted(trusted, math.MaxInt32) {
		if s.Index.State(e).Available {
			continue
		}
		var batch store.Batch
		batch.Delete(store.Draws, e.Hash[:])
		if err := s.Index.MarkAvailable(&batch, e); err != nil {
			return err
		}
	}
	return nil
}
