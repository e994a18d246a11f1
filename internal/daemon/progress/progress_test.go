package progress

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func TestTimeRemaining(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		m := &Meter{log: zap.NewNop(), load: func() (int, bool) { return 0, false }, heights: func() (int32, int32) { return min(1000, 20*int32(time.Since(start).Seconds())), 1000 }}
		go m.Run(t.Context())
		time.Sleep(30*time.Second + time.Millisecond)
		if got := *m.Report(); got != (Report{Height: 600, Target: 1000, Speed: 20, Remaining: 20}) {
			t.Errorf("got %+v", got)
		}
		if time.Sleep(time.Minute); m.Report() != nil {
			t.Error("still catching up at the tip")
		}
	})
}

func TestTheLinkIsBlamedOnlyWhileDownloadsKeepItFull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		m := &Meter{log: zap.NewNop(), heights: func() (int32, int32) { return 0, 0 }, load: func() (int, bool) {
			return 32_000, time.Since(start) < time.Minute
		}}
		go m.Run(t.Context())
		for _, c := range []struct {
			at   time.Duration
			want int
		}{{time.Millisecond, 0}, {59 * time.Second, 32_000}, {2 * time.Minute, 0}} {
			if time.Sleep(c.at - time.Since(start)); m.Link() != c.want {
				t.Errorf("after %v the link has %d bytes a second, want %d", c.at, m.Link(), c.want)
			}
		}
	})
}

func TestATroubleIsLoggedOnceAndItsEndToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		core, logs := observer.New(zap.InfoLevel)
		go LogTroubles(t.Context(), zap.New(core), func() (troubles []Trouble) {
			if time.Since(start) < 20*time.Second {
				troubles = append(troubles, Trouble{Kind: "peers", Text: "brief", Grace: time.Minute})
			}
			if time.Since(start) < 90*time.Minute {
				troubles = append(troubles, Trouble{Kind: "clock", Text: time.Since(start).String()})
			}
			return troubles
		})
		time.Sleep(3 * time.Hour)
		var got []string
		for _, line := range logs.All() {
			got = append(got, line.Message)
		}
		if !slices.Equal(got, []string{"0s", "1h0m0s", "trouble over"}) {
			t.Errorf("got %q", got)
		}
	})
}
