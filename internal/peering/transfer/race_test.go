package transfer

import (
	"slices"
	"testing"
	"time"

	"github.com/spar-node/spar/internal/base/fair"
)

// A track is a race on a bench.
type track struct {
	bench
	*race
}

func newTrack() track {
	b := newBench()
	return track{b, &race{link: b.link}}
}

// turn starts a runner's piece if it is its turn.
func (k track) turn(m *runner) bool {
	f := &flight{source: "any"}
	if !k.take(m, f) {
		return false
	}
	k.ask(f)
	k.start(f)
	return true
}

// force starts a piece of a new runner, whatever the others are doing.
func (k track) force(rank fair.Rank) *runner {
	m := k.join(rank, false)
	m.flight = k.launch(Rest, "any", 0)
	return m
}

func TestWhoWaitsForALiveSource(t *testing.T) {
	for _, c := range []struct {
		running, waiting fair.Rank
		full             bool
		wait             time.Duration // or -1 for ever
	}{
		{fair.Named, fair.Named, false, -1},
		{fair.Discovered, fair.Discovered, false, -1},
		{fair.Named, fair.Discovered, false, -1},
		{fair.Discovered, fair.Stranger, false, -1},
		{fair.Discovered, fair.Named, true, 0},
		{fair.Established, fair.Discovered, true, 0},
		{fair.Stranger, fair.Stranger, false, strangerTime},
		{fair.Established, fair.Stranger, false, strangerTime},
		{fair.Stranger, fair.Established, false, strangerTime},
		{fair.Stranger, fair.Stranger, true, 8 * strangerTime},
	} {
		k := newTrack()
		running, waiting := k.force(c.running), k.join(c.waiting, false)
		waited := time.Duration(-1)
		for d := time.Duration(0); d < 10*strangerTime && waited < 0; d += time.Second {
			if running.flight = k.launch(Rest, "any", 0); k.turn(waiting) {
				waited = d
			}
			k.carry(map[bool]int{false: trickle, true: fast}[c.full], time.Second)
		}
		if waited.Round(time.Second) != c.wait.Round(time.Second) || (waited < 0) != (c.wait < 0) {
			t.Errorf("%+v: it waited %v", c, waited)
		}
	}
}

func TestAnImpatientStrangerNeedNotBeTheNext(t *testing.T) {
	k := newTrack()
	k.join(fair.Stranger, false)
	second := k.join(fair.Stranger, false)
	if k.turn(second) {
		t.Fatal("it went out of turn")
	}
	if k.pass(strangerTime); !k.turn(second) {
		t.Error("it waits for every stranger before it")
	}
}

func TestEachStallBringsOneMoreSourceAndSoonerThanTheLast(t *testing.T) {
	k := newTrack()
	for range maxSources {
		k.join(fair.Discovered, false)
	}
	var gaps []time.Duration
	for last := k.now; len(gaps) < maxSources && k.now.Sub(last) < time.Minute; k.pass(stallTime / 100) {
		for i, m := range k.runners {
			if m.flight == nil && k.turn(m) {
				if i != len(gaps) {
					t.Fatalf("source %d was asked in place %d", i, len(gaps))
				}
				gaps, last = append(gaps, k.now.Sub(last)), k.now
			}
		}
	}
	if len(gaps) < maxSources || gaps[0] != 0 || !near(int(gaps[1]/instant), int(stallTime/instant)) || !near(int(gaps[2]/instant), int(stallTime/2/instant)) ||
		slices.Min(gaps[1:]) == 0 || gaps[maxSources-1] > stallTime/4 {
		t.Errorf("the sources were asked at intervals of %v", gaps)
	}
}

func TestWhichWaitingSourceIsNext(t *testing.T) {
	early, late := time.Unix(1, 0), time.Unix(2, 0)
	for name, c := range map[string]struct {
		winner, loser runner
		trial         bool
	}{
		"rank beats speed and waiting":     {runner{rank: fair.Named, since: late}, runner{rank: fair.Discovered, since: early, rate: 9}, false},
		"rank beats a trial":               {runner{rank: fair.Named, since: late}, runner{rank: fair.Discovered, since: early}, true},
		"speed beats waiting":              {runner{since: late, rate: 2}, runner{since: early, rate: 1}, false},
		"waiting decides among equals":     {runner{since: early}, runner{since: late}, false},
		"waiting beats speed in a trial":   {runner{since: early}, runner{since: late, rate: 2}, true},
		"a whole source gets no trial":     {runner{since: late, rate: 2}, runner{since: early, whole: true}, true},
		"a whole source yields in a trial": {runner{since: early}, runner{since: late, rate: 2, whole: true}, true},
		"far more speed beats rank":        {runner{since: late, rate: outpacing + 1}, runner{rank: fair.Named, since: early, rate: 1}, false},
		"one that is running is not next":  {runner{since: late}, runner{rank: fair.Named, flight: &flight{}}, false},
	} {
		for _, runners := range [][]*runner{{&c.winner, &c.loser}, {&c.loser, &c.winner}} {
			if (&race{runners: runners}).next(c.trial) != &c.winner {
				t.Errorf("it is not true that %s", name)
			}
		}
	}
}

func TestTrialsFindTheFastestSourceAndCostLittle(t *testing.T) {
	k := newTrack()
	k.pass(time.Hour)
	took := []time.Duration{trialTime / 8, trialTime / 32, trialTime / 16}
	for range took {
		k.join(fair.Discovered, false)
	}
	var order []int
	for end := k.now.Add(7 * trialTime); k.now.Before(end); {
		i := slices.IndexFunc(k.runners, k.turn)
		if i < 0 {
			t.Fatal("it is nobody's turn")
		}
		k.pass(took[i])
		k.receive(k.runners[i].flight, firstPiece)
		k.end(k.runners[i].flight, true)
		k.finish(k.runners[i])
		k.leave(k.join(fair.Stranger, false)) // newcomers put off no trial
		order = append(order, i)
	}
	if first := slices.Index(order, 1); first != 8 {
		t.Errorf("the first trial came after %d pieces", first)
	}
	others := slices.DeleteFunc(order[8:], func(i int) bool { return i == 1 })
	if !slices.Equal(others, []int{2, 0, 2, 0, 2}) {
		t.Errorf("the slower sources had the pieces %v", others)
	}
}

func TestWhatADeliveredPieceOvertakes(t *testing.T) {
	for name, c := range map[string]struct {
		rank      fair.Rank
		age       time.Duration
		bytes     int
		overtaken bool
	}{
		"an overdue equal":        {fair.Discovered, 5 * horizon, 1, true},
		"an overdue stranger":     {fair.Stranger, 5 * horizon, 1, true},
		"an overdue named peer":   {fair.Named, 5 * horizon, 1, false},
		"one that merely stalls":  {fair.Discovered, 2 * stallTime, 1, false},
		"anyone, by an empty one": {fair.Stranger, 5 * horizon, 0, false},
	} {
		k := newTrack()
		k.join(fair.Stranger, false)
		slow := k.force(c.rank)
		k.pass(c.age)
		quick := k.force(fair.Discovered)
		k.receive(quick.flight, c.bytes)
		if got := k.finish(quick); slices.Contains(got, slow.flight) != c.overtaken || len(got) > 1 {
			t.Errorf("%s: %d are overtaken", name, len(got))
		}
	}
}
