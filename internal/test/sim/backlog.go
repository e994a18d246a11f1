package sim

import (
	"time"

	"github.com/spar-node/spar/internal/test/memnet"
)

// promised returns what a transfer may take, given the time of its bytes on the link.
func promised(onLink time.Duration) time.Duration { return onLink * 3 / 2 }

// A backlog is the times in which no bound runs: moves have made bytes due, and some link is busy. So a
// node earns no time by idling, nor by wasting more bytes than are due.
type backlog struct {
	due     time.Time // until when
	lines   []*line
	stopped []period
}

type period struct{ start, end time.Time }

// A line is a link, and what the machines behind it have put on it.
type line struct {
	memnet.Link
	machines []*memnet.Host
	counted  int64         // bytes
	queued   time.Duration // of their promised time, which has yet to pass
}

// drain lets time pass, and returns in how much of it the line was busy. Bytes are counted in both
// directions together, so they go at the slower rate.
func (l *line) drain(passed time.Duration) (busy time.Duration) {
	var bytes int64
	for _, machine := range l.machines {
		bytes += machine.Bytes.Load()
	}
	l.queued += promised(time.Duration(bytes-l.counted) * time.Second / time.Duration(min(l.Up, l.Down)))
	busy = min(l.queued, passed)
	l.counted, l.queued = bytes, l.queued-busy
	return busy
}

// add queues some time behind what is due already.
func (b *backlog) add(d time.Duration) { b.due = time.Now().Add(max(0, time.Until(b.due)) + d) }

// advance takes in the time that has just passed.
func (b *backlog) advance(passed time.Duration) {
	var busy time.Duration
	for _, l := range b.lines {
		busy = max(busy, l.drain(passed))
	}
	start := time.Now().Add(-passed)
	if busy = min(busy, b.due.Sub(start)); busy > 0 {
		b.stopped = append(b.stopped, period{start, start.Add(busy)})
	}
}

// since returns for how long the bounds have run since a moment.
func (b *backlog) since(from time.Time) time.Duration {
	ran := time.Since(from)
	for i := len(b.stopped) - 1; i >= 0 && b.stopped[i].end.After(from); i-- {
		ran -= min(b.stopped[i].end.Sub(b.stopped[i].start), b.stopped[i].end.Sub(from))
	}
	return ran
}
