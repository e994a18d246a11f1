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
		m := &Meter{log: zap.NewNop(), heights: func() (int32, int32) { return min(1000, 20*int32(time.Since(start).Seconds())), 1000 }}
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
