package bulk

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/spar-node/spar/internal/base/bytesize"
)

// redraw is also how long a run takes before it shows anything.
const redraw = 250 * time.Millisecond

// A Meter keeps one line of a terminal up to date. A nil Meter shows nothing. It is safe for
// concurrent use.
type Meter struct {
	terminal io.Writer
	started  time.Time
	stop     chan struct{}
	drawing  sync.WaitGroup

	mu          sync.Mutex
	stage       string
	done, total int
	width       int // of the line that is shown
}

// NewMeter returns a meter that draws until it is closed.
func NewMeter(terminal io.Writer) *Meter {
	m := &Meter{terminal: terminal, started: time.Now(), stop: make(chan struct{})}
	m.drawing.Go(func() {
		for {
			select {
			case <-m.stop:
				return
			case <-time.After(redraw):
				m.draw()
			}
		}
	})
	return m
}

// Close wipes the line for good.
func (m *Meter) Close() {
	if m != nil {
		close(m.stop)
		m.drawing.Wait()
		m.End()
	}
}

// Begin starts a stage of so many bytes, or of 0 if they are not known.
func (m *Meter) Begin(stage string, total int) {
	m.locked(func() { m.stage, m.done, m.total = stage, 0, total })
}

// End wipes the line until the next stage.
func (m *Meter) End() {
	m.locked(func() {
		m.stage = ""
		m.show("")
	})
}

// Aside wipes the line while something else is printed.
func (m *Meter) Aside(say func()) {
	if m == nil {
		say()
	}
	m.locked(func() {
		m.show("")
		say()
	})
}

func (m *Meter) add(bytes int) { m.locked(func() { m.done += bytes }) }

func (m *Meter) locked(do func()) {
	if m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		do()
	}
}

func (m *Meter) draw() {
	m.locked(func() {
		line := m.stage
		switch {
		case line == "":
			return
		case m.total > 0:
			line += fmt.Sprintf(" %d%% of %v", min(100, 100*int64(m.done)/int64(m.total)), bytesize.Size(m.total))
		case m.done > 0:
			line += fmt.Sprintf(" %v", bytesize.Size(m.done))
		}
		m.show(fmt.Sprintf("%s, %v", line, time.Since(m.started).Truncate(time.Second)))
	})
}

// show needs no escape codes, which not every terminal has.
func (m *Meter) show(line string) {
	if line != "" || m.width > 0 {
		_, _ = fmt.Fprint(m.terminal, "\r", line, strings.Repeat(" ", max(0, m.width-len(line))), "\r") // it is only a display
	}
	m.width = len(line)
}
