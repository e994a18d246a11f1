package transfer

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	instant = time.Millisecond
	fast    = 1 << 20 // bytes a second
)

// A bench is a link whose time and bytes the test supplies.
type bench struct{ *link }

func newBench() bench { return bench{newLink(false, time.Unix(1e9, 0))} }

func (b bench) pass(d time.Duration) { b.advance(b.now.Add(d)) }

// carry moves bytes at a rate for the flights that a test does not look at.
func (b bench) carry(rate int, d time.Duration) {
	for range d / time.Second {
		b.receive(&flight{}, rate)
		b.pass(time.Second)
	}
}

// feed lets time pass while a flight gets bytes at a rate.
func (b bench) feed(f *flight, rate int, d time.Duration) {
	for range d / (time.Second / 8) {
		b.pass(time.Second / 8)
		b.receive(f, rate/8)
	}
}

func (b bench) queue(class Class, source peer.ID, size int) *flight {
	f := &flight{class: class, source: source, size: size}
	b.ask(f)
	return f
}

func (b bench) launch(class Class, source peer.ID, size int) *flight {
	f := b.queue(class, source, size)
	b.start(f)
	return f
}

// deliver brings a piece, whose first byte comes after a latency and whose last takes some time more.
func (b bench) deliver(source peer.ID, bytes int, latency, took time.Duration) {
	f := b.launch(Rest, source, 0)
	b.pass(latency)
	b.receive(f, 1)
	b.pass(took)
	b.receive(f, bytes-1)
	b.end(f, true)
}

// prove makes a source one that has delivered, and leaves the link's rate unknown.
func (b bench) prove(source peer.ID, room int, latency time.Duration) {
	b.paces.Add(source, pace{room: room, latency: latency, at: b.now})
}

func (b bench) room(source peer.ID) int {
	p, _ := b.pace(source)
	return p.room
}

func near(got, want int) bool { return got >= want-want/10 && got <= want+want/10 }

func TestTheConstantsKeepTheirPromises(t *testing.T) {
	const modem, largestProof = 4 << 10, 16 << 20
	for promise, kept := range map[string]bool{
		"the classes are in the order of the design":       Proofs < NewBlocks && NewBlocks < NamedDisputes && NamedDisputes < Rest,
		"pieces can shrink and grow":                       trickle < leastPiece && leastPiece <= firstPiece && firstPiece <= idlePiece && idlePiece < mostPiece,
		"a piece fits a reply, and fills a fast link":      mostPiece <= 2<<20 && mostPiece >= 1<<20,
		"a first piece on a slow link is not overdue":      firstPiece*time.Second/modem <= 4*horizon,
		"a slow link is no trickle, and a trickle is idle": trickle < modem && trickle < busyRate && busyRate <= 4*modem,
		"a handshake does not make the link busy":          stepBytes > 0 && 8*stepBytes < busyRate,
		"what is urgent waits for seconds only":            horizon >= time.Second && horizon <= 5*time.Second,
		"a stall is seen long before it is given up":       glance < stallTime/2 && stallTime <= horizon && 4*stallTime < giveUpTime && giveUpTime < time.Minute,
		"a full link earns time, but not without end":      fullPace > 1 && fullPace <= 16,
		"exceptions to the order are rare, but come":       min(starveTime, trialTime) >= 2*horizon && max(starveTime, trialTime) < time.Minute,
		"a piece can end before others lose patience":      min(idleTime, strangerTime) > horizon && max(idleTime, strangerTime) < time.Minute,
		"each rank has room for the largest proof":         copyBytes/4 >= largestProof && copyBytes <= 8*largestProof,
		"a copy outlasts many time-outs":                   keepTime > 10*giveUpTime && keepTime <= time.Hour,
		"a fetch survives some liars and some bad luck":    maxSources >= 8 && maxTries > 1 && maxSources*maxTries <= 128,
		"the engine remembers more than one fetch brings":  min(keptSources, keptSpoilt) > 8*maxSources,
	} {
		if !kept {
			t.Errorf("it is no longer true that %s", promise)
		}
	}
}

func TestTheMostUrgentGoesFirstAndThenTheLongestWait(t *testing.T) {
	for seed := range uint64(20) {
		random, b := rand.New(rand.NewPCG(seed, 0)), newBench()
		var want []*flight
		for i := range 12 {
			want = append(want, b.queue(Class(random.IntN(int(classes))), peer.ID(fmt.Sprint(i)), 0))
			b.pass(instant)
		}
		slices.SortStableFunc(want, func(a, b *flight) int { return int(a.class - b.class) })
		for _, next := range want {
			for _, f := range b.waiting {
				if b.mayStart(f) != (f == next) {
					t.Fatalf("seed %d: it is the turn of %s, but that of %s is %v", seed, string(next.source), string(f.source), f != next)
				}
			}
			b.start(next)
			b.end(next, true)
		}
		if len(b.waiting)+len(b.flying) > 0 {
			t.Fatalf("seed %d: flights that have ended are still on the link", seed)
		}
	}
}

func TestWhichFlightsHoldAPlace(t *testing.T) {
	const large = 2 * firstPiece
	for name, c := range map[string]struct {
		class  Class
		source peer.ID
		size   int
		then   func(bench, *flight)
		holds  bool
	}{
		"one of the same class":          {NewBlocks, "proven", large, nil, true},
		"one that leaves room":           {NewBlocks, "proven", large - 1, nil, false},
		"one that has partly come":       {NewBlocks, "proven", large, func(b bench, f *flight) { b.receive(f, 1) }, false},
		"a less urgent one":              {NamedDisputes, "proven", mostPiece, nil, false},
		"a more urgent, smaller one":     {Proofs, "proven", large / 4, nil, true},
		"a more urgent one near its end": {Proofs, "proven", large / 4, func(b bench, f *flight) { b.receive(f, f.size-1) }, true},
		"a more urgent, tiny one":        {Proofs, "proven", large / 8, nil, false},
		"one of an unknown source":       {Proofs, "unknown", large, nil, false},
		"one of the same unknown source": {NewBlocks, "asker", large, nil, true},
		"one that is being checked":      {Proofs, "proven", large, func(b bench, f *flight) { b.await(f, false) }, false},
		"one that has only just paused":  {Proofs, "proven", large, func(b bench, _ *flight) { b.pass(stallTime) }, true},
		"a silent one":                   {Proofs, "proven", large, func(b bench, _ *flight) { b.pass(stallTime + instant) }, false},
		"a trickle":                      {Proofs, "proven", large, func(b bench, f *flight) { b.feed(f, trickle/4, 2*stallTime) }, false},
		"a slow one":                     {Proofs, "proven", large, func(b bench, f *flight) { b.feed(f, trickle, 4*horizon) }, true},
		"a slow one that is overdue":     {Proofs, "proven", large, func(b bench, f *flight) { b.feed(f, trickle, 5*horizon) }, false},
		"one that has failed":            {Proofs, "proven", large, func(b bench, f *flight) { b.end(f, false) }, false},
	} {
		b := newBench()
		b.prove("proven", firstPiece, 0)
		if f := b.launch(c.class, c.source, c.size); c.then != nil {
			c.then(b, f)
		}
		if b.mayStart(b.queue(NewBlocks, "asker", 0)) == c.holds {
			t.Errorf("%s: holds a place: %v", name, !c.holds)
		}
	}
}

func TestAFlightThatSendsTooMuchMakesNoRoom(t *testing.T) {
	b := newBench()
	b.launch(Rest, "a", 2*firstPiece)
	b.receive(b.launch(Rest, "a", 1), trickle)
	if b.mayStart(b.queue(Rest, "a", 0)) {
		t.Error("the surplus of one flight was taken off another")
	}
}

func TestAFlightThatCannotStartHoldsUpNoOther(t *testing.T) {
	b := newBench()
	b.launch(Proofs, "unknown", 2*firstPiece)
	if blocked, other := b.queue(Proofs, "unknown", 0), b.queue(Rest, "other", 0); b.mayStart(blocked) || !b.mayStart(other) {
		t.Error("a source that has delivered nothing keeps others off the link")
	}
}

func TestAStarvedClassGetsOnePieceAtATime(t *testing.T) {
	b := newBench()
	b.queue(Proofs, "urgent", 0)
	for _, f := range []*flight{b.queue(Rest, "a", 0), b.queue(Rest, "b", 0), b.queue(Rest, "c", 0)} {
		if b.pass(starveTime - instant); b.mayStart(f) {
			t.Fatalf("%s went before it had starved", string(f.source))
		}
		if b.pass(instant); !b.mayStart(f) || slices.ContainsFunc(b.waiting[2:], b.mayStart) {
			t.Fatalf("%s was not the only one of its class to go", string(f.source))
		}
		b.start(f)
	}
}

func TestTheBytesUnderWayFollowTheRate(t *testing.T) {
	for _, rate := range []int{0, trickle, fast / 4, fast, 8 * fast} {
		for _, measured := range []bool{false, true} {
			b, piece, underWay := newBench(), max(rate/32, trickle), 0
			if b.receive(&flight{}, rate); measured {
				b.pass(time.Minute)
			}
			for f := b.queue(Rest, "a", piece); b.mayStart(f) && len(b.flying) < 500; f = b.queue(Rest, "a", piece) {
				b.start(f)
				underWay += piece
			}
			if want := max(2*firstPiece, int(float64(rate)*horizon.Seconds())); !near(underWay, want) {
				t.Errorf("at %d bytes a second %d are under way, not %d", rate, underWay, want)
			}
		}
	}
}

func TestTheLinkIsFullNearTheMostThatItHasLatelyCarried(t *testing.T) {
	b := newBench()
	for i, c := range []struct {
		rate int
		time time.Duration
		full bool
	}{
		{busyRate - 1, time.Minute, false},
		{busyRate, time.Second, true},
		{fast, time.Second, true},
		{fast * 6 / 10, time.Second, true},
		{fast * 4 / 10, time.Second, false},
		{0, time.Second, false},
		{trickle, 5 * time.Minute, false}, // says nothing of the link
		{fast / 4, 3 * time.Second, false},
		{fast / 4, 20 * time.Second, true},
	} {
		if b.carry(c.rate, c.time); b.full() != c.full || b.rate() != c.rate {
			t.Errorf("step %d: at %d bytes a second the rate is %d, and full is %v", i, c.rate, b.rate(), b.full())
		}
	}
}

func TestFlightsFallBehindSlowlyWhileTheLinkIsFull(t *testing.T) {
	b := newBench()
	b.pass(time.Hour)
	f := b.launch(Rest, "silent", 0)
	if b.carry(fast, fullPace*time.Second); b.lag(f) != time.Second {
		t.Errorf("on a full link it fell behind by %v", b.lag(f))
	}
	if b.pass(time.Hour); b.lag(f) != time.Hour+time.Second/fullPace || b.rate() != 0 {
		t.Errorf("after an idle hour it is %v behind, and the rate is %d", b.lag(f), b.rate())
	}
	lag := b.lag(f)
	if b.pass(-time.Minute); b.lag(f) != lag {
		t.Error("the clock ran backwards")
	}
}

func TestWhatCountsAsFallingBehind(t *testing.T) {
	const span = 4 * time.Second
	for name, c := range map[string]struct {
		play func(bench, *flight)
		lag  time.Duration
	}{
		"silence":             {func(b bench, _ *flight) { b.pass(span) }, span},
		"half of a trickle":   {func(b bench, f *flight) { b.feed(f, trickle/2, span) }, span / 2},
		"a trickle":           {func(b bench, f *flight) { b.feed(f, trickle, span) }, 0},
		"a burst beforehand":  {func(b bench, f *flight) { b.receive(f, busyRate-1); b.pass(span) }, span},
		"a handshake's step":  {func(b bench, f *flight) { b.pass(span); b.await(f, true); b.pass(instant) }, instant},
		"a check":             {func(b bench, f *flight) { b.await(f, false); b.pass(span) }, 0},
		"a request after one": {func(b bench, f *flight) { b.await(f, false); b.pass(span); b.await(f, true); b.pass(instant) }, instant},
		"an upload":           {func(b bench, _ *flight) { b.blind = true; b.pass(span) }, 0},
	} {
		b := newBench()
		f := b.launch(Rest, "a", 0)
		if c.play(b, f); b.lag(f) != c.lag {
			t.Errorf("%s: %v behind, not %v", name, b.lag(f), c.lag)
		}
	}
}

func TestNoSourceIsBlamedForTheNodesOwnDelays(t *testing.T) {
	b := newBench()
	waiting, checked := b.queue(Rest, "a", 0), b.launch(Rest, "b", 0)
	b.await(checked, true)
	if b.await(checked, false); b.rate() != stepBytes {
		t.Errorf("one step of a handshake counts as %d bytes", b.rate())
	}
	if b.pass(time.Hour); b.stalled(waiting, 1) || b.stalled(checked, 1) {
		t.Error("a flight stalled in the queue, or in its check")
	}
	if b.end(waiting, false); len(b.waiting) > 0 {
		t.Error("a cancelled flight still waits")
	}
}

func TestADistantSourceHasMoreTimeWithinBounds(t *testing.T) {
	for _, c := range []struct {
		latency          time.Duration
		haste            int
		stalled, overdue time.Duration
	}{
		{0, 1, stallTime, 4 * horizon},
		{0, 2, stallTime / 2, 4 * horizon},
		{horizon / 2, 1, stallTime + horizon/2, horizon/2 + 8*horizon},
		{10 * horizon, 1, stallTime + horizon, 26 * horizon},
	} {
		b := newBench()
		b.prove("a", firstPiece, c.latency)
		f := b.launch(Rest, "a", 0)
		for _, since := range []time.Duration{c.stalled, c.stalled + instant, c.overdue, c.overdue + instant} {
			if b.advance(f.started.Add(since)); b.stalled(f, c.haste) != (since > c.stalled) || b.overdue(f) != (since > c.overdue) {
				t.Errorf("%+v: after %v stalled is %v, and overdue %v", c, since, b.stalled(f, c.haste), b.overdue(f))
			}
		}
	}
}

func TestAPieceIsSizedByTheLast(t *testing.T) {
	const room = 4 * leastPiece
	for name, c := range map[string]struct {
		room, bytes   int
		latency, took time.Duration
		want          int
	}{
		"on time":         {room, room, 0, horizon, room},
		"early":           {room, room, 0, horizon / 2, 2 * room},
		"late":            {room, room, 0, 2 * horizon, room / 2},
		"very late":       {room, room, 0, 100 * horizon, leastPiece},
		"at once":         {room, room, 0, 0, 8 * room},
		"large":           {mostPiece / 2, mostPiece / 2, 0, 0, mostPiece},
		"near":            {room, room, horizon / 4, horizon, room},
		"distant":         {room, room, horizon / 2, horizon, 2 * room},
		"half and quick":  {room, room / 2, 0, horizon / 4, 2 * room},
		"small and quick": {room, room/2 - 1, 0, 0, room},
		"small and slow":  {room, room / 4, 0, 2 * horizon, leastPiece},
	} {
		b := newBench()
		b.prove("a", c.room, c.latency)
		b.deliver("a", c.bytes, c.latency, c.took)
		if f := b.launch(Rest, "a", 0); !near(f.room, c.want) || f.size != f.room {
			t.Errorf("%s: the next has room for %d and expects %d, not %d", name, f.room, f.size, c.want)
		}
	}
}

func TestOneLongWaitDoesNotMakeASourceDistant(t *testing.T) {
	b := newBench()
	for i, c := range []struct{ waited, want time.Duration }{
		{3 * stallTime, 3 * stallTime}, {instant, instant}, {time.Minute, instant + stallTime}, {time.Minute, instant + 2*stallTime},
	} {
		b.deliver("a", 2, c.waited, 0)
		if p, _ := b.pace("a"); p.latency != c.want {
			t.Errorf("piece %d: the latency is %v, not %v", i, p.latency, c.want)
		}
	}
}

func TestWhatASourceHasShownDoesNotLast(t *testing.T) {
	fail := func(after time.Duration) func(bench) {
		return func(b bench) {
			f := b.launch(Rest, "a", 0)
			b.pass(after)
			b.end(f, false)
		}
	}
	for name, c := range map[string]struct {
		before int
		then   func(bench)
		after  int
	}{
		"a pause":               {mostPiece, func(b bench) { b.pass(idleTime) }, mostPiece},
		"a longer one":          {mostPiece, func(b bench) { b.pass(idleTime + instant) }, idlePiece},
		"a slow source's pause": {leastPiece, func(b bench) { b.pass(time.Hour) }, leastPiece},
		"a refusal":             {mostPiece, fail(instant), mostPiece},
		"a stall":               {mostPiece, fail(2 * stallTime), firstPiece},
		"a crowd": {mostPiece, func(b bench) {
			for i := range keptSources {
				b.deliver(peer.ID(fmt.Sprint(i)), 2, 0, 0)
			}
		}, firstPiece},
	} {
		b := newBench()
		b.prove("a", c.before, 0)
		if c.then(b); b.room("a") != c.after {
			t.Errorf("after %s the room is %d, not %d", name, b.room("a"), c.after)
		}
	}
}

func TestAnEmptyAnswerProvesNoSource(t *testing.T) {
	b := newBench()
	b.end(b.launch(Rest, "a", 0), true)
	if _, proven := b.pace("a"); proven {
		t.Error("a source that has sent nothing can hold a place")
	}
}
