package chain

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/blockchain"
)

// maxAhead is how far a header's timestamp may be ahead of the clock.
const maxAhead = blockchain.MaxTimeOffsetSeconds * time.Second

// A Clock is the time by which a node judges and stamps headers. Peers never adjust it. It is
// safe for concurrent use.
type Clock struct {
	mock  atomic.Int64 // Unix seconds, or 0
	shift atomic.Int64
}

// Now returns the mock time if there is one, and otherwise the system's.
func (c *Clock) Now() time.Time {
	if mock := c.mock.Load(); mock != 0 {
		return time.Unix(mock, 0)
	}
	return c.System()
}

// System returns the system's time, mocked or not. It has no monotonic reading.
func (c *Clock) System() time.Time { return time.Now().Round(0).Add(time.Duration(c.shift.Load())) }

// save gives an instant of this run its stored form.
func (c *Clock) save(instant time.Time) int64 {
	return instant.Add(time.Duration(c.shift.Load())).UnixMilli()
}

// restore makes an instant of this run of a stored one, so that setting the clock no longer
// changes its age. One that a fast clock has left in the future becomes now.
func (c *Clock) restore(stored time.Time) time.Time {
	now := time.Now()
	return now.Add(min(0, stored.Sub(now.Round(0))-time.Duration(c.shift.Load())))
}

// Mock stops the clock at a Unix time. With 0 it follows the system's again.
func (c *Clock) Mock(seconds int64) { c.mock.Store(seconds) }

// Mocked reports whether the clock is stopped.
func (c *Clock) Mocked() bool { return c.mock.Load() != 0 }

// Shift makes the system's clock seem fast or slow by that much, to this node alone.
func (c *Clock) Shift(by time.Duration) { c.shift.Store(int64(by)) }

// TooNew reports whether a header with that timestamp has to wait.
func (c *Clock) TooNew(timestamp time.Time) bool { return timestamp.After(c.Now().Add(maxAhead)) }

// Stamp returns the timestamp for a new child of parent.
func (c *Clock) Stamp(parent *Entry) time.Time {
	return time.Unix(max(c.Now().Unix(), parent.MedianTime().Unix()+1), 0)
}

// Timeless returns a clock for btcd by which no header is too new. The index judges each
// header's time once, so a clock that is set back takes no stored block away.
func Timeless() blockchain.MedianTimeSource { return timeless{} }

type timeless struct{}

func (timeless) AdjustedTime() time.Time         { return time.Unix(math.MaxUint32, 0) }
func (timeless) AddTimeSample(string, time.Time) {}
func (timeless) Offset() time.Duration           { return 0 }
