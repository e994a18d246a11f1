package light

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// A server that has failed a query rests before it is asked the same again: for up to
// briefRest at first, and up to longRest once the block is old. Otherwise every block
// that was ever withheld would cost each node some connections a second, for good.
const (
	briefRest = 16 * time.Second
	longRest  = 10 * time.Minute
)

// failed schedules the retry of a sample. The pauses follow only from the block's age,
// which is alike for all nodes.
func (s *sampler) failed(smp *sample, server peer.ID, now time.Time) {
	j := smp.job
	j.failed = true
	age := now.Sub(j.started)
	rest := min(max(age/2, s.window), max(briefRest, age/8), longRest)
	// A challenge needs every symbol, so one that is refused is enough to keep asking for.
	if smp.lane >= j.lanes && smp != j.firstChallenge() {
		rest = longRest
	}
	smp.rest(server, now.Add(rest/2+below(rest/2)))

	// Going through all servers takes about as long, however many there are.
	pause := min(max(age/4, s.window), briefRest) / time.Duration(max(8, len(s.serversOf(j))))
	smp.schedule(now.Add(below(pause)))
}

// firstChallenge returns the first sample of a stopping set that is still open, or nil.
func (j *job) firstChallenge() *sample {
	challenges := j.samples[j.lanes:]
	if i := slices.IndexFunc(challenges, func(smp *sample) bool { return !smp.done }); i >= 0 {
		return challenges[i]
	}
	return nil
}

// resumeChallenges ends the long rests that a server's answer to a challenge has put in
// doubt. A stopping set is public, so linking these requests gives nothing away.
func (s *sampler) resumeChallenges(j *job, server peer.ID, now time.Time) {
	first := j.firstChallenge()
	for _, smp := range j.samples[j.lanes:] {
		for id, until := range smp.resting {
			if (id == server || smp == first) && until.Sub(now) > s.Timeout {
				delete(smp.resting, id)
			}
		}
	}
}
