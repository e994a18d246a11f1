package transfer

import (
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// horizon is how long a piece should take. Whatever is more urgent waits no longer behind it.
	horizon = 2 * time.Second

	// The bounds of a piece. The first from each source has firstPiece bytes.
	leastPiece = 16 << 10
	firstPiece = 32 << 10
	mostPiece  = 2 << 20

	// The link may have changed since a source was last used, so after idleTime a piece has idlePiece bytes at most.
	idleTime  = 2 * horizon
	idlePiece = 4 * firstPiece

	// A flight that gets less than trickle bytes in a second falls behind. It is stalled once it is
	// stallTime behind, beyond its source's latency.
	trickle   = 1 << 10
	stallTime = time.Second

	// busyRate is the least that counts as using the link, in bytes a second.
	busyRate = 8 << 10

	// fullPace is how many times more slowly flights fall behind while the link is full. It is
	// finite because a liar can keep the link full.
	fullPace = 4

	// starveTime is how long a class waits for more urgent ones, before it gets one piece anyway.
	// That piece also shows whether the link has room to spare.
	starveTime = 4 * horizon

	// stepBytes is about what one step of a handshake moves.
	stepBytes = 400

	keptSources = 1024
)

// A flight is one piece on its way, or waiting to leave.
type flight struct {
	class  Class
	source peer.ID
	size   int // expected, or 0 for as much as its source has room for
	room   int

	asked, started time.Time
	first, last    time.Time     // of its bytes
	alive          time.Duration // on the link's clock: it has kept up until then
	sent, moved    int
	checking       bool // it has arrived, and its owner is looking at it
	abort          func()
}

// A pace is what a source has shown of itself.
type pace struct {
	room    int
	latency time.Duration
	at      time.Time
}

// horizon is longer for a distant source, so that little of the time goes on round trips.
func (p pace) horizon() time.Duration { return min(max(horizon, 4*p.latency), 4*horizon) }

// A link decides how much is under way in one direction. It is a state machine, with no clock, lock
// or goroutine of its own.
type link struct {
	// blind is set for uploads, whose progress shows only when they are answered.
	blind bool

	waiting, flying []*flight
	paces           *simplelru.LRU[peer.ID, pace]
	served          [classes]time.Time // when each class last had a piece

	now   time.Time
	clock time.Duration // runs slowly while the link is full

	second            time.Time // when the present one began
	current, previous int       // bytes in this second and the last
	peak              int       // the most in a recent second
}

func newLink(blind bool, now time.Time) *link {
	paces, _ := simplelru.NewLRU[peer.ID, pace](keptSources, nil) // fails only for a size below 1
	return &link{blind: blind, paces: paces, now: now, second: now}
}

// advance lets time pass.
func (l *link) advance(now time.Time) {
	for l.now.Before(now) {
		end := l.second.Add(time.Second)
		if end.After(now) || l.current+l.previous == 0 {
			end = now
		}
		passed := end.Sub(l.now)
		if l.full() {
			passed /= fullPace
		}
		if l.now, l.clock = end, l.clock+passed; end.Sub(l.second) >= time.Second {
			if l.current >= busyRate {
				l.peak = max(l.current, l.peak-l.peak/16)
			}
			l.second, l.previous, l.current = end, l.current, 0
		}
	}
}

// rate returns the bytes that the link has lately carried in a second.
func (l *link) rate() int { return max(l.current, l.previous) }

// full reports whether the node's own transfers use what the link has been seen to carry.
func (l *link) full() bool { return l.rate() >= max(busyRate, l.peak/2) }

func (l *link) pace(source peer.ID) (p pace, proven bool) {
	if p, proven = l.paces.Peek(source); !proven {
		p.room = firstPiece
	} else if l.now.Sub(p.at) > idleTime {
		p.room = min(p.room, idlePiece)
	}
	return p, proven
}

func (l *link) ask(f *flight) {
	f.asked, l.waiting = l.now, append(l.waiting, f)
}

// mayStart reports whether it is a waiting flight's turn.
func (l *link) mayStart(f *flight) bool {
	first := !slices.ContainsFunc(l.waiting[:slices.Index(l.waiting, f)], func(other *flight) bool { return other.class == f.class })
	if first && min(l.now.Sub(f.asked), l.now.Sub(l.served[f.class])) >= starveTime {
		return true
	}
	if !l.fits(f) {
		return false
	}
	earlier := true
	return !slices.ContainsFunc(l.waiting, func(other *flight) bool {
		earlier = earlier && other != f
		return (other.class < f.class || earlier && other.class == f.class) && l.fits(other)
	})
}

// fits reports whether the flights that go before one leave it any of the link. Only those hold a place
// whose sources have delivered before, and still do.
func (l *link) fits(f *flight) bool {
	load := 0
	for _, other := range l.flying {
		if _, proven := l.pace(other.source); other.class > f.class || other.checking || l.stalled(other, 1) || !proven && other.source != f.source {
			continue
		}
		if other.class < f.class {
			load += 4 * other.size // so that it leaves no gap for the less urgent
		} else {
			load += max(0, other.size-other.moved)
		}
	}
	return load < max(2*firstPiece, max(l.peak, l.current)*int(horizon/time.Second))
}

func (l *link) start(f *flight) {
	l.waiting = slices.DeleteFunc(l.waiting, func(other *flight) bool { return other == f })
	p, _ := l.pace(f.source)
	if f.room = p.room; f.size == 0 {
		f.size = p.room
	}
	f.started, f.alive, l.served[f.class], l.flying = l.now, l.clock, l.now, append(l.flying, f)
}

func (l *link) receive(f *flight, bytes int) {
	if f.moved == 0 {
		f.first = l.now
	}
	f.last, f.moved, l.current = l.now, f.moved+bytes, l.current+bytes
	f.alive = min(l.clock, f.alive+time.Duration(bytes)*time.Second/trickle)
}

// await notes that a flight's connection has got a step further, or that its request has ended.
func (l *link) await(f *flight, waiting bool) {
	if f.checking, f.alive = !waiting, l.clock; waiting {
		l.current += stepBytes
	}
}

// lag returns how far a flight has fallen behind.
func (l *link) lag(f *flight) time.Duration {
	if f.checking || f.started.IsZero() || l.blind {
		return 0
	}
	return l.clock - f.alive
}

// overdue reports whether a flight has taken far longer than a piece should. One that cannot be cut to size is
// not, for as long as it uses a good part of the link.
func (l *link) overdue(f *flight) bool {
	p, _ := l.pace(f.source)
	took := l.now.Sub(f.started)
	busy := f.size > f.room && float64(f.moved) >= took.Seconds()*float64(max(busyRate, l.peak/4))
	return !f.checking && !f.started.IsZero() && took > p.latency+4*p.horizon() && !busy
}

// stalled reports whether a flight is no longer worth waiting for. Haste divides the time that it has.
func (l *link) stalled(f *flight, haste int) bool {
	p, _ := l.pace(f.source)
	return l.overdue(f) || l.lag(f) > (stallTime+min(p.latency, horizon))/time.Duration(haste)
}

// end takes a flight off the link, and sizes its source's next piece by how long this one took.
func (l *link) end(f *flight, delivered bool) {
	is := func(other *flight) bool { return other == f }
	l.waiting, l.flying = slices.DeleteFunc(l.waiting, is), slices.DeleteFunc(l.flying, is)
	if !delivered {
		if l.stalled(f, 1) {
			l.paces.Remove(f.source)
		}
		return
	}
	if l.blind {
		l.receive(f, f.sent)
		f.first = f.started
	}
	if f.moved == 0 {
		return
	}
	old, proven := l.pace(f.source)
	p := pace{room: f.room, latency: f.first.Sub(f.started), at: l.now}
	if proven { // one wait behind other bytes says little of the distance
		p.latency = min(p.latency, old.latency+stallTime)
	}
	// A small piece that came quickly says nothing of what a large one would take.
	if took := max(f.last.Sub(f.first), time.Millisecond); f.moved >= f.room/2 || took > p.horizon() {
		p.room = min(max(int(float64(f.moved)*p.horizon().Seconds()/took.Seconds()), leastPiece), 8*f.room, mostPiece)
	}
	l.paces.Add(f.source, p)
}
