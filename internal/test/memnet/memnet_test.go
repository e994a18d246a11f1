package memnet

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/spar-node/spar/internal/test/testkit"
)

// A link is a connection from host a to host b.
type link struct {
	Network
	a, b     *Host
	address  string
	from, to net.Conn
}

func withLink(t *testing.T, test func(t *testing.T, l *link)) {
	synctest.Test(t, func(t *testing.T) {
		l := new(link)
		l.a, l.b = l.NewHost(), l.NewHost()
		listener := Must(l.b.Listen(1))
		l.address = listener.Addr().String()
		l.from, l.to = Must(l.a.DialContext(t.Context(), "tcp", l.address)), Must(listener.Accept())
		test(t, l)
	})
}

func TestBytesArriveInOrderAndThenTheEnd(t *testing.T) {
	withLink(t, func(t *testing.T, l *link) {
		start := time.Now()
		Must(io.WriteString(l.from, "one "))
		Must(io.WriteString(l.from, "two"))
		Check(l.from.Close())
		if got := string(Must(io.ReadAll(l.to))); got != "one two" || time.Since(start) != Latency {
			t.Errorf("read %q after %v", got, time.Since(start))
		}
		if seen := l.to.RemoteAddr().(*net.TCPAddr).AddrPort().Addr(); seen != l.a.IP {
			t.Errorf("the connection of %v comes from %v", l.a.IP, seen)
		}
	})
}

func TestPartitionHoldsBackUntilHealed(t *testing.T) {
	withLink(t, func(t *testing.T, l *link) {
		l.Partition([]*Host{l.a}, []*Host{l.b})
		Must(io.WriteString(l.from, "x"))
		Check(l.to.SetDeadline(time.Now().Add(time.Minute)))
		if _, err := l.to.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("read across the partition: %v", err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if _, err := l.a.DialContext(ctx, "tcp", l.address); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("dial across the partition: %v", err)
		}
		Check(l.to.SetDeadline(time.Time{}))
		time.AfterFunc(time.Minute, l.Heal)
		if _, err := l.to.Read(make([]byte, 1)); err != nil {
			t.Errorf("read after healing: %v", err)
		}
	})
}

func TestCrashLosesWhatIsInFlight(t *testing.T) {
	withLink(t, func(t *testing.T, l *link) {
		Must(io.WriteString(l.to, "x"))
		l.b.Crash()
		if _, err := l.from.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) {
			t.Errorf("read from a crashed host: %v", err)
		}
		if _, err := l.a.DialContext(t.Context(), "tcp", l.address); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("dial to a crashed host: %v", err)
		}
		l.b.Boot()
		if _, err := l.a.DialContext(t.Context(), "tcp", l.address); err != nil {
			t.Errorf("dial after booting: %v", err)
		}
	})
}

func TestALinkLimitsEachDirectionAndIsShared(t *testing.T) {
	withLink(t, func(t *testing.T, l *link) {
		const delay, size = 100 * time.Millisecond, 80_000
		l.a.SetLink(Link{Up: size, Down: size / 4, Delay: delay})
		neighbour := l.NewHost()
		neighbour.Share(l.a)
		listener := Must(l.b.Listen(2))
		from, to := Must(neighbour.DialContext(t.Context(), "tcp", listener.Addr().String())), Must(listener.Accept())
		expect := func(want time.Duration, pairs ...[2]net.Conn) {
			t.Helper()
			var wg sync.WaitGroup
			start := time.Now()
			for _, pair := range pairs {
				Must(pair[0].Write(make([]byte, size)))
				wg.Go(func() { Must(io.ReadFull(pair[1], make([]byte, size))) })
			}
			if wg.Wait(); time.Since(start) != want+delay+Latency {
				t.Errorf("it took %v, and the bytes need %v", time.Since(start), want)
			}
		}
		expect(time.Second, [2]net.Conn{l.from, l.to})
		expect(4*time.Second, [2]net.Conn{l.to, l.from})
		expect(2*time.Second, [2]net.Conn{l.from, l.to}, [2]net.Conn{from, to})
	})
}
