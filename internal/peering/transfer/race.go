package transfer

import (
	"cmp"
	"slices"
	"time"

	"github.com/spar-node/spar/internal/base/fair"
)

const (
	// trialTime is how often a source that has waited gets a piece, to show whether it is faster.
	trialTime = 4 * horizon

	// Strangers are too many to take turns. One waits for others for strangerTime while the link has
	// room, and for eight times that at most.
	strangerTime = 2 * horizon

	// A source that is this many times faster than another goes before it, whatever their ranks.
	outpacing = 4
)

// A runner is one source of the thing that a race is for.
type runner struct {
	rank   fair.Rank
	whole  bool      // it sends all or nothing, so a trial of it would throw away what has come
	flight *flight   // or nil while it waits for its turn
	since  time.Time // it has waited
	rate   float64   // of its last piece in this race, or 0
}

// A race decides which of the sources of one thing is asked for the next piece. That is one at a time,
// unless those that have been asked stall. It is a state machine, like the link that it reads.
type race struct {
	link     *link
	runners  []*runner
	trial    time.Time // of the last
	relieved time.Time // when a starved runner last had a turn
	moved    int
}

func (r *race) join(rank fair.Rank, whole bool) *runner {
	if len(r.runners) == 0 {
		r.trial = r.link.now
	}
	m := &runner{rank: rank, whole: whole, since: r.link.now}
	r.runners = append(r.runners, m)
	return m
}

func (r *race) leave(m *runner) {
	r.runners = slices.DeleteFunc(r.runners, func(other *runner) bool { return other == m })
}

// take reports whether it is a waiting runner's turn, and if so gives it the turn.
func (r *race) take(m *runner, f *flight) bool {
	var starved *runner
	trial := r.link.now.Sub(r.trial) >= trialTime
	if trial {
		starved = r.starved()
	}
	if m == starved && r.outlasted() {
		m.flight, r.relieved, r.trial = f, r.link.now, r.link.now
		return true
	}
	// With each source that stalls, the next has less time.
	haste := 1
	for _, other := range r.runners {
		if other.flight != nil && r.link.lag(other.flight) > stallTime {
			haste++
		}
	}
	waited := r.link.now.Sub(m.since)
	impatient := m.rank < fair.Discovered && (waited >= strangerTime && !r.link.full() || waited >= 8*strangerTime)
	for _, other := range r.runners {
		live := other.flight != nil && !r.link.stalled(other.flight, haste) && !r.outpaces(m, other)
		if live && (other.rank >= max(m.rank, fair.Discovered) || m.rank < fair.Discovered && !impatient) {
			return false
		}
	}
	if !impatient && cmp.Or(starved, r.next(trial)) != m {
		return false
	}
	if m == starved {
		r.relieved = r.link.now
	}
	if m.flight = f; trial {
		r.trial = r.link.now
	}
	return true
}

// patience is how long a runner waits before it is starved.
func (r *race) patience() time.Duration {
	if r.link.full() {
		return 4 * trialTime
	}
	return trialTime
}

// starved returns the runner that has the next trial because it has waited so long, or nil. Without that, a
// source that only just keeps going would shut out those that it outranks, or that send all or nothing.
func (r *race) starved() (starved *runner) {
	claim := func(m *runner) time.Duration { return r.link.now.Sub(m.since) * time.Duration(1+m.rank) }
	flights := 0
	for _, m := range r.runners {
		if m.flight != nil {
			flights++
		}
	}
	for _, m := range r.runners {
		// Of those that send all or nothing, two at a time are enough.
		if m.flight == nil && (!m.whole || flights < 2) && min(r.link.now.Sub(m.since), r.link.now.Sub(r.relieved)) >= r.patience() && (starved == nil || claim(m) > claim(starved)) {
			starved = m
		}
	}
	return starved
}

// outlasted reports whether the pieces under way take so long that a starved runner starts beside them.
func (r *race) outlasted() bool {
	return !slices.ContainsFunc(r.runners, func(m *runner) bool {
		return m.flight != nil && (m.flight.started.IsZero() || r.link.now.Sub(m.flight.started) < r.patience())
	})
}

// outpaces reports whether a runner has been far faster than another is.
func (r *race) outpaces(m, other *runner) bool {
	rate := other.rate
	if f := other.flight; f != nil && !f.started.IsZero() && r.link.now.Sub(f.started) >= trialTime {
		rate = float64(f.moved) / r.link.now.Sub(f.started).Seconds()
	}
	return rate > 0 && m.rate > outpacing*rate
}

// next returns the waiting runner of the highest rank that is the fastest, or has waited the longest.
func (r *race) next(trial bool) (best *runner) {
	for _, m := range r.runners {
		switch {
		case m.flight != nil:
		case best == nil || !trial && r.outpaces(m, best):
			best = m
		case !trial && r.outpaces(best, m):
		case m.rank > best.rank:
			best = m
		case m.rank < best.rank:
		case (!trial || longer(m, best).whole) && m.rate != best.rate:
			if m.rate > best.rate {
				best = m
			}
		default:
			best = longer(m, best)
		}
	}
	return best
}

// longer returns the runner that has waited longer, or the second.
func longer(a, b *runner) *runner {
	if a.since.Before(b.since) {
		return a
	}
	return b
}

// finish ends the turn of a runner that has delivered its piece. It returns the flights that this
// has overtaken, which only take up the link.
func (r *race) finish(m *runner) (overtaken []*flight) {
	f := m.flight
	m.flight, m.since, m.rate = nil, r.link.now, float64(f.moved)/max(f.last.Sub(f.started), time.Millisecond).Seconds()
	for _, other := range r.runners {
		if other.flight != nil && other.rank <= m.rank && f.moved > 0 && r.link.overdue(other.flight) {
			overtaken = append(overtaken, other.flight)
		}
	}
	return overtaken
}

// queued reports whether a piece waits for the node's own link or checks, and so for no source.
func (r *race) queued() bool {
	return slices.ContainsFunc(r.runners, func(m *runner) bool { return m.flight != nil && (m.flight.started.IsZero() || m.flight.checking) })
}
