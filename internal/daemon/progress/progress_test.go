package progress

import (
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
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
