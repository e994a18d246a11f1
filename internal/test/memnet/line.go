package memnet

import (
	"slices"
	"time"
)

// packet is how many bytes a connection moves over a slow link before the next has its turn.
const packet = 4 << 10

// A Link is how a host is connected. The zero value is infinitely fast.
type Link struct {
	Up, Down int           // bytes a second, which its connections share evenly; or 0 for no limit
	Delay    time.Duration // in each direction, beyond Latency
}

// A line is a link in use. The network's lock guards it.
type line struct {
	Link
	upFree, downFree time.Time
}

// SetLink changes a host's link, and that of the hosts which share it.
func (h *Host) SetLink(l Link) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.line.Link = l
}

// Throttle limits a host to so many bytes a second in each direction.
func (h *Host) Throttle(rate int) { h.SetLink(Link{Up: rate, Down: rate}) }

// Share puts a host behind another's link.
func (h *Host) Share(other *Host) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.line = other.line
}

// delay needs the network's lock.
func (h *Host) delay(to *Host) time.Duration { return Latency + h.line.Delay + to.line.Delay }

// carry returns when some bytes have crossed one direction of a line.
func carry(free *time.Time, rate, bytes int) time.Time {
	if now := time.Now(); rate == 0 || free.Before(now) {
		*free = now
	}
	if rate > 0 {
		*free = free.Add(time.Duration(bytes) * time.Second / time.Duration(rate))
	}
	return *free
}

// book gives the next packet its time on the lines, and reports whether it has done so now.
func (c *conn) book() bool {
	from, to, first := c.peer.host.line, c.host.line, c.inbox[0]
	if first.booked || first.data == nil || from.Up == 0 && to.Down == 0 {
		return false
	}
	size := min(packet, len(first.data))
	if size < len(first.data) {
		c.inbox = slices.Insert(c.inbox, 1, segment{data: first.data[size:], arrives: first.arrives})
	}
	arrives := slices.MaxFunc([]time.Time{carry(&from.upFree, from.Up, size), carry(&to.downFree, to.Down, size)}, time.Time.Compare)
	c.inbox[0] = segment{data: first.data[:size], arrives: arrives, booked: true}
	return true
}
